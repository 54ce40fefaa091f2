// fuse_depth.py. Lengths are in cells.

struct View {
  double R[3][3], origin[3], fx, fy, cx, cy, cells_a_metre, noise, sharp, reach, deepest;
};

// A thread a pixel: mark the cell where a sharp return ends, and note in `seen` how far the pixel saw.
KERNEL mark_returns(int threads, Box box, View view, int width, const float* depth, const float* secants, float* seen,
                    int* marks) {
  ITEM(n);
  const double d = depth[n] * view.cells_a_metre, secant = secants[n];
  if (!(d > 0 && d * secant < view.sharp)) {
    const double length = fmin(fmin(d, view.deepest) * secant, view.reach);
    seen[n] = d > 0 ? -length / ((1 + 3 * view.noise * length) * secant) : 0.0;
    return;
  }
  seen[n] = d;
  const double across = (n % width - view.cx) / view.fx, down = (n / width - view.cy) / view.fy;
  double end[3];
  for (int a = 0; a < 3; ++a)
    end[a] = view.origin[a] + d * (view.R[a][0] * across + (view.R[a][1] * down + view.R[a][2]));
  if (end[0] >= 0 && end[0] < box.nx && end[1] >= 0 && end[1] < box.ny && end[2] >= 0 && end[2] < box.nz)
    atomicOr(marks + box.index(Cell{(int)end[0], (int)end[1], (int)end[2]}), ENDED);
}

// Whether a pixel falls on the cell at this optical-frame point, and none on it or around it ends before it.
__device__ bool is_seen_through(const View& view, int height, int width, const float* seen, double x, double y,
                                double z) {
  const double a = x / z, b = y / z, u = view.fx * a + view.cx, v = view.fy * b + view.cy;
  double half_u = 0, half_v = 0;
  for (int axis = 0; axis < 3; ++axis) {
    half_u += fabs(view.R[axis][0] - a * view.R[axis][2]);
    half_v += fabs(view.R[axis][1] - b * view.R[axis][2]);
  }
  half_u = fmin(half_u * view.fx / (2 * z), 1e6);
  half_v = fmin(half_v * view.fy / (2 * z), 1e6);
  if (ceil(u - half_u) > u + half_u || ceil(v - half_v) > v + half_v) return false;
  const int top = max((int)floor(v - half_v), 0), bottom = min((int)ceil(v + half_v) + 1, height);
  const int left = max((int)floor(u - half_u), 0), right = min((int)ceil(u + half_u) + 1, width);
  for (int row = top; row < bottom; ++row)
    for (int column = left; column < right; ++column) {
      const float depth = fabsf(seen[row * width + column]);
      if (0 < depth && depth < z) return false;
    }
  return true;
}

// A thread a cell: look up the pixel that it falls on, and take its miss and its offset.
KERNEL sweep_view(int threads, Box box, View view, int height, int width, const float* seen, signed char* log_odds,
                  int* offsets, const int* marks) {
  ITEM(n);
  const Cell c = box.cell(n);
  const double p = c.i + 0.5 - view.origin[0];
  const float q = c.j + 0.5 - view.origin[1], r = c.k + 0.5 - view.origin[2];
  float optical[3];  // in single precision, and rounded in the CPU's order
  for (int a = 0; a < 3; ++a)
    optical[a] = (float)(view.R[0][a] * p) + (float)view.R[1][a] * q + (float)view.R[2][a] * r;
  const float scale = 1 / optical[2];
  const float u = (float)view.fx * optical[0] * scale + (float)(view.cx + 0.5);
  const float v = (float)view.fy * optical[1] * scale + (float)(view.cy + 0.5);
  if (!(optical[2] > 0 && u >= 0 && u < width && v >= 0 && v < height)) return;
  const float depth = seen[(int)v * width + (int)u], gap = fabsf(depth) - optical[2];
  if (depth == 0 || gap <= -BAND) return;

  const double x = view.R[0][0] * p + view.R[1][0] * q + view.R[2][0] * r;
  const double y = view.R[0][1] * p + view.R[1][1] * q + view.R[2][1] * r, z = optical[2];
  const int cell = box.index(c), before = log_odds[cell];
  int* sums = offsets + 2 * cell;
  bool near = false;
  if (depth > 0 && gap < BAND) {
    const double squared = x * x + y * y + z * z, ahead = gap * sqrt(squared) / z, blur = view.noise * squared;
    near = fabs(ahead) < BAND;
    if (near) {
      const int weight = (int)(4 / (0.1 + blur * blur));
      sums[0] += weight * (int)floor(ahead * STEPS + 0.5);
      sums[1] += weight;
      fade(sums);
    }
  }
  if (gap <= 0 || marks[cell] || (gap >= BAND && before == MIN_LOG_ODDS)) return;
  if (before < 0 || is_seen_through(view, height, width, seen, x, y, z)) {
    log_odds[cell] = believe(before, MISS);
    if (!near) wear(sums);
  }
}
