// fuse_rays.py. Lengths are in cells. Rays meet only in integer atomics, so their order has no effect.

constexpr double NEVER = 1e300;

// Where a ray crosses the cells' faces on one axis.
struct Crossings {
  int cell, step;
  double next, period;

  __device__ Crossings(double start, double along, double begin, int count) {
    cell = min(max((int)floor(start + begin * along), 0), count - 1);
    step = (along > 0) - (along < 0);
    next = step ? (cell + (along > 0) - start) / along : NEVER;
    period = step ? 1 / fabs(along) : NEVER;
  }
  __device__ void advance() {
    cell += step;
    next += period;
  }
};

// A thread a ray, from the first of `points` to one of the others: mark the cells that it reaches, and add its offsets.
KERNEL walk(int threads, Box box, const double* points, const bool* hits, const int* weights, const double* sure,
            const signed char* log_odds, int* offsets, int* marks) {
  ITEM(n);
  const double *origin = points, *end = points + 3 * (n + 1);
  double along[3] = {end[0] - origin[0], end[1] - origin[1], end[2] - origin[2]};
  const double length = sqrt(along[0] * along[0] + along[1] * along[1] + along[2] * along[2]);
  if (!(1e-9 < length && length < NEVER)) return;
  const bool hit = hits[n];
  const int sizes[3] = {box.nx, box.ny, box.nz};
  double at = 0, stop = length + BAND * hit;
  for (int a = 0; a < 3; ++a) {
    along[a] /= length;
    if (along[a] != 0) {
      const double near = -origin[a] / along[a], far = (sizes[a] - origin[a]) / along[a];
      at = fmax(at, fmin(near, far));
      stop = fmin(stop, fmax(near, far));
    } else if (!(0 <= origin[a] && origin[a] < sizes[a])) {
      return;
    }
  }
  if (at >= stop) return;

  Crossings x(origin[0], along[0], at, box.nx), y(origin[1], along[1], at, box.ny), z(origin[2], along[2], at, box.nz);
  bool hidden = false;
  while (at < stop) {
    const Cell c = {x.cell, y.cell, z.cell};
    if (!box.in_grid(c)) return;
    const int cell = box.index(c);
    const double leave = fmin(fmin(x.next, y.next), z.next);
    int mark = hit && at <= length ? ENDED : NEAR;
    if (leave <= length) mark = leave > sure[n] * length ? PASSED | GRAZING : PASSED;
    hidden |= !hit && log_odds[cell] >= 0;
    if (hidden && log_odds[cell] == NEVER_SEEN) mark = GRAZING;
    const double ahead =
        (end[0] - c.i - 0.5) * along[0] + (end[1] - c.j - 0.5) * along[1] + (end[2] - c.k - 0.5) * along[2];
    if (hit && ahead < BAND) {
      atomicAdd(offsets + 2 * cell, weights[n] * (int)floor(fmax(ahead, -1.0 * BAND) * STEPS + 0.5));
      atomicAdd(offsets + 2 * cell + 1, weights[n]);
      mark |= NEAR;
    }
    atomicOr(marks + cell, mark);
    at = leave;
    if (x.next == leave) x.advance();
    else if (y.next == leave) y.advance();
    else z.advance();
  }
}
