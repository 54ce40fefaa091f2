// The twin of sweep_frustum.py. Lengths are in cells.

constexpr double MAX_FOOTPRINT = 1e6;  // pixels

// Whether a pixel falls on the cell at this optical-frame point, and none on it or next to it ends
// in front of it.
__device__ bool is_seen_through(const Camera& camera, int height, int width,
                                const float* seen_depth, double x, double y, double z) {
  const auto& R = camera.R_grid_optical;
  const double a = x / z, b = y / z;
  double span_u = 0, span_v = 0;
  for (int axis = 0; axis < 3; ++axis) {
    span_u += fabs(R[axis][0] - a * R[axis][2]);
    span_v += fabs(R[axis][1] - b * R[axis][2]);
  }
  const double u = camera.fx * a + camera.cx;
  const double v = camera.fy * b + camera.cy;
  const double half_u = fmin(span_u * camera.fx / (2 * z), MAX_FOOTPRINT);
  const double half_v = fmin(span_v * camera.fy / (2 * z), MAX_FOOTPRINT);
  if (ceil(u - half_u) > u + half_u || ceil(v - half_v) > v + half_v) return false;
  const int top = max((int)floor(v - half_v), 0), bottom = min((int)ceil(v + half_v) + 1, height);
  const int left = max((int)floor(u - half_u), 0), right = min((int)ceil(u + half_u) + 1, width);
  for (int row = top; row < bottom; ++row)
    for (int column = left; column < right; ++column) {
      const float depth = fabsf(seen_depth[row * width + column]);
      if (0 < depth && depth < z) return false;
    }
  return true;
}

// With a thread for each cell, look up the pixel that it falls on, and take its miss and offset.
KERNEL sweep_frustum(int threads, Region region, Camera camera, int height, int width,
                     const float* seen_depth, signed char* log_odds, int* offsets,
                     const int* marks) {
  ITEM(n);
  const auto& R = camera.R_grid_optical;
  const Cell c = region.cell(n);

  // The projection is in single precision, and rounds in the same order as on the CPU.
  const double dx = c.i + 0.5 - camera.origin[0];
  const float dy = c.j + 0.5 - camera.origin[1];
  const float dz = c.k + 0.5 - camera.origin[2];
  float optical[3];
  for (int axis = 0; axis < 3; ++axis)
    optical[axis] = (float)(R[0][axis] * dx) + (float)R[1][axis] * dy + (float)R[2][axis] * dz;
  const float cell_depth = optical[2];
  const float inverse_z = 1 / cell_depth;
  const float u = (float)camera.fx * optical[0] * inverse_z + (float)(camera.cx + 0.5);
  const float v = (float)camera.fy * optical[1] * inverse_z + (float)(camera.cy + 0.5);
  if (!(cell_depth > 0 && u >= 0 && u < width && v >= 0 && v < height)) return;
  const float pixel_depth = seen_depth[(int)v * width + (int)u];
  const float gap = fabsf(pixel_depth) - cell_depth;
  if (pixel_depth == 0 || gap <= -TRUNCATION) return;

  const double x = R[0][0] * dx + R[1][0] * dy + R[2][0] * dz;
  const double y = R[0][1] * dx + R[1][1] * dy + R[2][1] * dz;
  const double z = cell_depth;
  const int cell = region.index(c);
  const int before = log_odds[cell];
  int* sums = offsets + 2 * cell;
  bool near_surface = false;
  if (pixel_depth > 0 && gap < TRUNCATION) {
    const double squared_range = x * x + y * y + z * z;
    const double offset = gap * sqrt(squared_range) / z;
    near_surface = fabs(offset) < TRUNCATION;
    if (near_surface) {
      const double sigma = camera.noise * squared_range;
      const int weight = (int)(WEIGHT_SCALE / (MIN_VARIANCE + sigma * sigma));
      sums[OFFSET_SUM] += weight * (int)floor(offset * OFFSET_SCALE + 0.5);
      sums[WEIGHT_SUM] += weight;
      cap_weight(sums);
    }
  }
  if (gap <= 0 || marks[cell] || (gap >= TRUNCATION && before == MIN_LOG_ODDS)) return;
  if (before < 0 || is_seen_through(camera, height, width, seen_depth, x, y, z)) {
    log_odds[cell] = updated_log_odds(before, LOG_ODDS_MISS);
    if (!near_surface) carve(sums);
  }
}
