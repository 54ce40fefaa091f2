// sums.py, and `sample` of distance_field.py for a field that is not closed.

struct Placing {
  double nx, ny, nz, x, y, z, cos, sin, resolution;
};

struct Step {
  double T[3][4], sensor[3], scale;  // `sensor` is an offset from the pose, along the map's axes
};

// The two centres around a coordinate, and the fraction between them. Beyond the last, it twice.
struct Between {
  int low, high;
  double share;

  __device__ Between(double cells, double count) {
    const double centres = cells > 0.5 ? cells - 0.5 : 0.0;
    low = (int)fmin(centres, count - 1);
    high = low + (0.5 < cells && cells < count - 0.5);
    share = fmin(centres - low, 1.0);
  }
};

// The trilinear distance at a map-frame point, and its gradient.
__device__ double sample(const float* values, const Placing& grid, double x, double y, double z, double* gradient) {
  const double scale = 1 / grid.resolution, w = (z - grid.z) * scale;
  const double u = (grid.cos * (x - grid.x) + grid.sin * (y - grid.y)) * scale;
  const double v = (grid.cos * (y - grid.y) - grid.sin * (x - grid.x)) * scale;
  const Between i(u, grid.nx), j(v, grid.ny), k(w, grid.nz);
  double f[2][2], rise[2][2];
  for (int p = 0; p < 2; ++p)
    for (int q = 0; q < 2; ++q) {
      const float* column = values + ((p ? i.high : i.low) * (int)grid.ny + (q ? j.high : j.low)) * (int)grid.nz;
      rise[p][q] = column[k.high] - column[k.low];
      f[p][q] = column[k.low] + k.share * rise[p][q];
    }
  const double a = i.share, b = j.share;
  const double near = f[0][0] + b * (f[0][1] - f[0][0]), far = f[1][0] + b * (f[1][1] - f[1][0]);
  const double du = (far - near) * scale, dv = ((1 - a) * (f[0][1] - f[0][0]) + a * (f[1][1] - f[1][0])) * scale;
  gradient[0] = grid.cos * du - grid.sin * dv;
  gradient[1] = grid.sin * du + grid.cos * dv;
  const double rise_near = rise[0][0] + b * (rise[0][1] - rise[0][0]);
  const double rise_far = rise[1][0] + b * (rise[1][1] - rise[1][0]);
  gradient[2] = ((1 - a) * rise_near + a * rise_far) * scale;
  const double to_side = fmin(fmin(u, grid.nx - u), fmin(v, grid.ny - v));
  const double to_edge = grid.nz > 1 ? fmin(to_side, grid.nz - w) : to_side;
  return near + a * (far - near) - fmin(to_edge, 0.0) * grid.resolution;
}

// As `sample` at the end of a ray, but from a surface that faces it, up to `reach` metres back.
__device__ double sample_front(const float* values, const Placing& grid, const double* end, const double* ray,
                               double reach, double* gradient) {
  const double length = sqrt(ray[0] * ray[0] + ray[1] * ray[1] + ray[2] * ray[2]);
  const double ux = ray[0] / length, uy = ray[1] / length, uz = ray[2] / length;
  for (double back = 0; back < reach;) {
    const double distance = sample(values, grid, end[0] - back * ux, end[1] - back * uy, end[2] - back * uz, gradient);
    const double slope = gradient[0] * ux + gradient[1] * uy + gradient[2] * uz;
    if (slope <= (back == 0 ? AWAY : 0)) return distance + back * slope;
    back += fmax(fabs(distance), 0.5 * grid.resolution);
  }
  gradient[0] = gradient[1] = gradient[2] = 0;
  return reach;
}

// Each thread sums its share of the points by itself, and then adds that to the (8, 6) `sums`.
// A row of `points` is x, y, z and the variance.
KERNEL spatial_sums(int threads, const float* values, Placing grid, int count, const double* points, Step step,
                    double* sums) {
  ITEM(n);
  double own[8][6] = {};
  for (int i = n; i < count; i += threads) {
    const double* point = points + 4 * i;
    double arm[3], end[3], ray[3], g[3];
    for (int a = 0; a < 3; ++a) {
      arm[a] = step.T[a][0] * point[0] + step.T[a][1] * point[1] + step.T[a][2] * point[2];
      end[a] = step.T[a][3] + arm[a];
      ray[a] = arm[a] - step.sensor[a];
    }
    const double x = arm[0], y = arm[1], z = arm[2];
    const double distance = sample_front(values, grid, end, ray, BACK * (grid.resolution + step.scale), g);
    const double row[6] = {g[0], g[1], g[2], y * g[2] - z * g[1], z * g[0] - x * g[2], x * g[1] - y * g[0]};
    const double levers[6] = {1, 1, 1, y * y + z * z, z * z + x * x, x * x + y * y};
    const double spread = point[3] + step.scale * step.scale;
    const double loss = 1 + distance * distance / (WIDTH * WIDTH * spread);
    const double weight = 1 / (spread * loss * loss);
    for (int p = 0; p < 6; ++p) {
      own[6][p] -= weight * row[p] * distance;
      own[7][p] += weight * levers[p];
      for (int q = 0; q < 6; ++q) own[p][q] += weight * row[p] * row[q];
    }
  }
  for (int p = 0; p < 8; ++p)
    for (int q = 0; q < 6; ++q) atomicAdd(sums + 6 * p + q, own[p][q]);
}
