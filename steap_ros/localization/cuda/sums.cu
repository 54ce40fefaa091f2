// The normal equations of point-to-field ICP. This mirrors localization/sums.py, and `sample` of
// distance_field.py for a field that is not solid outside. Upper-case constants come from sums.py.

// The grid's size in cells, its lowest corner, its yaw, and the size of a cell.
struct GridGeometry {
  double nx, ny, nz, x, y, z, cos, sin, resolution;
};

// What changes from one Gauss-Newton iteration to the next.
struct Iteration {
  double T[3][4];    // the pose of the points' frame in the map
  double sensor[3];  // the sensor's offset from that pose, along the map's axes
  double loss_scale;
};

// The two cell centres around a coordinate, and the fraction of the way between them.
// Beyond the outermost centre, both are that centre.
struct AxisInterval {
  int low, high;
  double fraction;

  __device__ AxisInterval(double cells, double count) {
    const double centres = cells > 0.5 ? cells - 0.5 : 0.0;
    low = (int)fmin(centres, count - 1);
    high = 0.5 < cells && cells < count - 0.5 ? low + 1 : low;
    fraction = fmin(centres - low, 1.0);
  }
};

// Returns the trilinear distance at a map-frame point, and writes its gradient.
__device__ double sample(const float* values, const GridGeometry& grid, double x, double y,
                         double z, double* gradient) {
  const double scale = 1 / grid.resolution;
  const double u = (grid.cos * (x - grid.x) + grid.sin * (y - grid.y)) * scale;
  const double v = (grid.cos * (y - grid.y) - grid.sin * (x - grid.x)) * scale;
  const double w = (z - grid.z) * scale;
  const AxisInterval i(u, grid.nx), j(v, grid.ny), k(w, grid.nz);

  // Interpolate along z, in each of the four columns around the point.
  double f[2][2], rise[2][2];
  for (int p = 0; p < 2; ++p)
    for (int q = 0; q < 2; ++q) {
      const int column_index = (p ? i.high : i.low) * (int)grid.ny + (q ? j.high : j.low);
      const float* column = values + column_index * (int)grid.nz;
      rise[p][q] = column[k.high] - column[k.low];
      f[p][q] = column[k.low] + k.fraction * rise[p][q];
    }

  const double a = i.fraction, b = j.fraction;
  const double near = f[0][0] + b * (f[0][1] - f[0][0]);
  const double far = f[1][0] + b * (f[1][1] - f[1][0]);
  const double du = (far - near) * scale;
  const double dv = ((1 - a) * (f[0][1] - f[0][0]) + a * (f[1][1] - f[1][0])) * scale;
  gradient[0] = grid.cos * du - grid.sin * dv;
  gradient[1] = grid.sin * du + grid.cos * dv;
  const double rise_near = rise[0][0] + b * (rise[0][1] - rise[0][0]);
  const double rise_far = rise[1][0] + b * (rise[1][1] - rise[1][0]);
  gradient[2] = ((1 - a) * rise_near + a * rise_far) * scale;

  // Outside the grid, the distance grows with the distance from its edge.
  const double to_side = fmin(fmin(u, grid.nx - u), fmin(v, grid.ny - v));
  const double to_edge = grid.nz > 1 ? fmin(to_side, grid.nz - w) : to_side;
  return near + a * (far - near) - fmin(to_edge, 0.0) * grid.resolution;
}

// As `sample` at the end of a ray, but from a surface that faces the ray. Such a surface is looked
// for up to `max_backtrack` metres back along the ray. If there is none, the gradient is zero.
__device__ double sample_front_face(const float* values, const GridGeometry& grid,
                                    const double* end, const double* ray, double max_backtrack,
                                    double* gradient) {
  const double length = sqrt(ray[0] * ray[0] + ray[1] * ray[1] + ray[2] * ray[2]);
  const double ux = ray[0] / length, uy = ray[1] / length, uz = ray[2] / length;
  for (double back = 0; back < max_backtrack;) {
    const double x = end[0] - back * ux, y = end[1] - back * uy, z = end[2] - back * uz;
    const double distance = sample(values, grid, x, y, z, gradient);
    const double slope = gradient[0] * ux + gradient[1] * uy + gradient[2] * uz;
    const double steepness =
        gradient[0] * gradient[0] + gradient[1] * gradient[1] + gradient[2] * gradient[2];
    const bool is_midway = distance < 0 && steepness < MIN_GRADIENT * MIN_GRADIENT;
    if (!is_midway && slope <= (back == 0 ? BACK_FACE_COSINE : 0)) return distance + back * slope;
    back += fmax(fabs(distance), 0.5 * grid.resolution);
  }
  gradient[0] = gradient[1] = gradient[2] = 0;
  return max_backtrack;
}

// Each thread sums its share of the points by itself, and then adds that to the (8, 6) `sums`.
// A row of `points` is x, y, z and the variance.
KERNEL spatial_sums(int threads, const float* values, GridGeometry grid, int count,
                    const double* points, Iteration iteration, double* sums) {
  ITEM(n);
  constexpr int negative_gradient_row = 6, max_diagonal_row = 7;  // The Hessian comes first.
  const double max_backtrack = FRONT_FACE_SEARCH * (grid.resolution + iteration.loss_scale);
  double partial[8][6] = {};
  for (int i = n; i < count; i += threads) {
    const double* point = points + 4 * i;
    const double variance = point[3];
    double offset[3], end[3], ray[3], g[3];
    for (int a = 0; a < 3; ++a) {
      const double* row = iteration.T[a];
      offset[a] = row[0] * point[0] + row[1] * point[1] + row[2] * point[2];
      end[a] = row[3] + offset[a];
      ray[a] = offset[a] - iteration.sensor[a];
    }
    const double x = offset[0], y = offset[1], z = offset[2];
    const double residual = sample_front_face(values, grid, end, ray, max_backtrack, g);
    const double jacobian[6] = {
        g[0], g[1], g[2], y * g[2] - z * g[1], z * g[0] - x * g[2], x * g[1] - y * g[0]};
    const double squared_lever_arms[6] = {1, 1, 1, y * y + z * z, z * z + x * x, x * x + y * y};
    const double spread = variance + iteration.loss_scale * iteration.loss_scale;
    const double loss = 1 + residual * residual / (LOSS_WIDTH * LOSS_WIDTH * spread);
    const double weight = 1 / (spread * loss * loss);
    for (int p = 0; p < 6; ++p) {
      partial[negative_gradient_row][p] -= weight * jacobian[p] * residual;
      partial[max_diagonal_row][p] += weight * squared_lever_arms[p];
      for (int q = 0; q < 6; ++q) partial[p][q] += weight * jacobian[p] * jacobian[q];
    }
  }
  for (int p = 0; p < 8; ++p)
    for (int q = 0; q < 6; ++q) atomicAdd(sums + 6 * p + q, partial[p][q]);
}
