// surfaces.py, with a thread a cell.

// Whether `test` holds for any cell of the grid up to `far` cells from `c`.
template <typename Test>
__device__ bool any_around(const Box& box, Cell c, int far, Test test) {
  for (int i = max(c.i - far, 0); i < min(c.i + far + 1, box.nx); ++i)
    for (int j = max(c.j - far, 0); j < min(c.j + far + 1, box.ny); ++j)
      for (int k = max(c.k - far, 0); k < min(c.k + far + 1, box.nz); ++k)
        if (test(Cell{i, j, k})) return true;
  return false;
}

KERNEL solid_cells(int threads, Box box, const signed char* log_odds, const int* offsets, bool* solid) {
  ITEM(n);
  const auto is_occupied = [&](Cell c) { return log_odds[box.index(c)] >= 0; };
  const auto is_behind = [&](Cell c) {
    return offsets[2 * box.index(c)] < 0 && log_odds[box.index(c)] != MIN_LOG_ODDS && any_around(box, c, 1, is_occupied);
  };
  const Cell own = box.cell(n);
  solid[n] = is_behind(own) || (is_occupied(own) && !any_around(box, own, 2, is_behind));
}

__device__ double mean_offset(const int* offsets, int cell) {
  return (double)offsets[2 * cell] / max(offsets[2 * cell + 1], 1);
}

// A thread reads its neighbours while theirs may write them, but it uses only their signs, which stay.
KERNEL sharpen(int threads, Box box, float* values, const int* offsets, double resolution) {
  ITEM(n);
  const Cell c = box.cell(n);
  const double value = values[box.index(c)];
  if (fabs(value) > 1.01 * resolution) return;
  const double offset = mean_offset(offsets, box.index(c));
  double squared = 0;
  bool borders = false;
  for (int axis = 0; axis < 3; ++axis) {
    double steepest = 0;
    for (int side = -1; side <= 1; side += 2) {
      const Cell next = {c.i + side * (axis == 0), c.j + side * (axis == 1), c.k + side * (axis == 2)};
      if (!box.in_grid(next)) continue;
      borders |= (values[box.index(next)] < 0) != (value < 0);
      const double other = mean_offset(offsets, box.index(next));
      if (other * offset < 0) steepest = fmax(steepest, fabs(other - offset));
    }
    squared += steepest * steepest;
  }
  const bool measured = squared > 0 && offset * value > 0;
  if (borders) values[box.index(c)] = resolution * (measured ? offset / sqrt(squared) : copysign(0.5, value));
}
