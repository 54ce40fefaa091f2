// The twin of surfaces.py, with a thread for each cell.

constexpr double BOUNDARY_DISTANCE = 1.01;  // cells

// Whether `test` holds for any cell of the grid within `radius` cells of `c`.
template <typename Test>
__device__ bool any_around(const Region& region, Cell c, int radius, Test test) {
  for (int i = max(c.i - radius, 0); i < min(c.i + radius + 1, region.nx); ++i)
    for (int j = max(c.j - radius, 0); j < min(c.j + radius + 1, region.ny); ++j)
      for (int k = max(c.k - radius, 0); k < min(c.k + radius + 1, region.nz); ++k)
        if (test(Cell{i, j, k})) return true;
  return false;
}

KERNEL solid_cells(int threads, Region region, const signed char* log_odds, const int* offsets,
                   bool* solid) {
  ITEM(n);
  const auto is_occupied = [&](Cell c) { return log_odds[region.index(c)] >= 0; };
  const auto is_behind_surface = [&](Cell c) {
    const int cell = region.index(c);
    return offsets[2 * cell + OFFSET_SUM] < 0 && log_odds[cell] != MIN_LOG_ODDS &&
           any_around(region, c, 1, is_occupied);
  };
  const auto is_thin = [&](Cell c) { return !any_around(region, c, 2, is_behind_surface); };
  const Cell own = region.cell(n);
  solid[n] = is_behind_surface(own) || (is_occupied(own) && is_thin(own));
}

__device__ double mean_offset(const int* offsets, int cell) {
  return (double)offsets[2 * cell + OFFSET_SUM] / max(offsets[2 * cell + WEIGHT_SUM], 1);
}

// A thread reads its neighbours' values while their threads may write them. That is safe, because
// it uses only their signs, which do not change.
KERNEL refine_surface(int threads, Region region, float* values, const int* offsets,
                      double resolution) {
  ITEM(n);
  const Cell c = region.cell(n);
  const double value = values[region.index(c)];
  if (fabs(value) > BOUNDARY_DISTANCE * resolution) return;
  const double offset = mean_offset(offsets, region.index(c));
  double squared_gradient = 0;
  bool on_boundary = false;
  for (int axis = 0; axis < 3; ++axis) {
    const int di = axis == 0, dj = axis == 1, dk = axis == 2;
    double slope = 0;
    for (int side = -1; side <= 1; side += 2) {
      const Cell other = {c.i + side * di, c.j + side * dj, c.k + side * dk};
      if (!region.in_grid(other)) continue;
      on_boundary |= (values[region.index(other)] < 0) != (value < 0);
      const double other_offset = mean_offset(offsets, region.index(other));
      if (other_offset * offset < 0) slope = fmax(slope, fabs(other_offset - offset));
    }
    squared_gradient += slope * slope;
  }
  if (!on_boundary) return;
  const bool is_measured = squared_gradient > 0 && offset * value > 0;
  const double cells = is_measured ? offset / sqrt(squared_gradient) : copysign(0.5, value);
  values[region.index(c)] = resolution * cells;
}
