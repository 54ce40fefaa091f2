// The twin of fuse_rays.py. Lengths are in cells. Rays meet only in atomic operations on integers,
// so their order has no effect.

constexpr double INFINITE_LENGTH = 1e300;

// A ray's traversal of the cells on one axis, from the distance `t` on.
struct Traversal {
  int index;       // of the present cell
  int step;        // -1, 0 or 1
  double t_next;   // the distance at which the ray takes the next step
  double t_delta;  // the distance between two steps

  __device__ Traversal(double origin, double direction, double t, int size) {
    index = min(max((int)floor(origin + t * direction), 0), size - 1);
    step = (direction > 0) - (direction < 0);
    const int next_face = direction > 0 ? index + 1 : index;
    t_next = step ? (next_face - origin) / direction : INFINITE_LENGTH;
    t_delta = step ? 1 / fabs(direction) : INFINITE_LENGTH;
  }
  __device__ void advance() {
    index += step;
    t_next += t_delta;
  }
};

// With a thread for each ray, mark the cells that it reaches, and add its offsets. `points` holds
// the origin, and then each ray's end.
KERNEL cast_rays(int threads, Region region, const double* points, const bool* is_hit,
                 const int* weights, const double* grazing_from, const signed char* log_odds,
                 int* offsets, int* marks) {
  ITEM(n);
  const double* origin = points;
  const double* end = points + 3 * (n + 1);
  double direction[3] = {end[0] - origin[0], end[1] - origin[1], end[2] - origin[2]};
  const double length =
      sqrt(direction[0] * direction[0] + direction[1] * direction[1] + direction[2] * direction[2]);
  if (!(1e-9 < length && length < INFINITE_LENGTH)) return;
  const bool hit = is_hit[n];

  // Clip the distances from `t` to `t_end` along the ray to the grid.
  const int sizes[3] = {region.nx, region.ny, region.nz};
  double t = 0;
  double t_end = hit ? length + TRUNCATION : length;
  for (int axis = 0; axis < 3; ++axis) {
    direction[axis] /= length;
    if (direction[axis] != 0) {
      const double t_low = -origin[axis] / direction[axis];
      const double t_high = (sizes[axis] - origin[axis]) / direction[axis];
      t = fmax(t, fmin(t_low, t_high));
      t_end = fmin(t_end, fmax(t_low, t_high));
    } else if (!(0 <= origin[axis] && origin[axis] < sizes[axis])) {
      return;
    }
  }
  if (t >= t_end) return;

  Traversal x(origin[0], direction[0], t, region.nx);
  Traversal y(origin[1], direction[1], t, region.ny);
  Traversal z(origin[2], direction[2], t, region.nz);
  bool occluded = false;
  while (t < t_end) {
    const Cell c = {x.index, y.index, z.index};
    if (!region.in_grid(c)) return;
    const int cell = region.index(c);
    const double t_exit = fmin(fmin(x.t_next, y.t_next), z.t_next);
    int mark = hit && t <= length ? MARK_HIT : MARK_NEAR_SURFACE;
    if (t_exit <= length)
      mark = t_exit > grazing_from[n] * length ? MARK_MISS | MARK_GRAZING : MARK_MISS;
    occluded |= !hit && log_odds[cell] >= 0;
    if (occluded && log_odds[cell] == LOG_ODDS_UNKNOWN) mark = MARK_GRAZING;

    const double offset = (end[0] - c.i - 0.5) * direction[0] +
                          (end[1] - c.j - 0.5) * direction[1] +
                          (end[2] - c.k - 0.5) * direction[2];
    if (hit && offset < TRUNCATION) {
      const int scaled_offset = (int)floor(fmax(offset, -1.0 * TRUNCATION) * OFFSET_SCALE + 0.5);
      atomicAdd(offsets + 2 * cell + OFFSET_SUM, weights[n] * scaled_offset);
      atomicAdd(offsets + 2 * cell + WEIGHT_SUM, weights[n]);
      mark |= MARK_NEAR_SURFACE;
    }
    atomicOr(marks + cell, mark);

    t = t_exit;
    if (x.t_next == t_exit) x.advance();
    else if (y.t_next == t_exit) y.advance();
    else z.advance();
  }
}
