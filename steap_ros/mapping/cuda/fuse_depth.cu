// The twin of fuse_depth.py. Lengths are in cells, apart from `depth`, which is in metres.

struct Camera {
  double R_grid_optical[3][3];
  double origin[3];
  double fx, fy, cx, cy;
  double cells_per_metre;
  double noise;
  double max_hit_range;
  double max_range;
  double max_depth;
};

// With a thread for each pixel, mark the cell that it hits, and set its `seen_depth`.
KERNEL mark_hits(int threads, Region region, Camera camera, int width, const float* depth,
                 const float* secants, float* seen_depth, int* marks) {
  ITEM(n);
  const double d = depth[n] * camera.cells_per_metre;
  const double secant = secants[n];
  const bool is_hit = d > 0 && d * secant < camera.max_hit_range;
  if (!is_hit) {
    const double length = fmin(fmin(d, camera.max_depth) * secant, camera.max_range);
    const double free_depth = length / ((1 + CLEARING_SIGMAS * camera.noise * length) * secant);
    seen_depth[n] = d > 0 ? -free_depth : 0.0;
    return;
  }
  seen_depth[n] = d;

  const auto& R = camera.R_grid_optical;
  const double right = (n % width - camera.cx) / camera.fx;
  const double down = (n / width - camera.cy) / camera.fy;
  double end[3];
  for (int axis = 0; axis < 3; ++axis)
    end[axis] = camera.origin[axis] + d * (R[axis][0] * right + (R[axis][1] * down + R[axis][2]));
  const double x = end[0], y = end[1], z = end[2];
  if (x >= 0 && x < region.nx && y >= 0 && y < region.ny && z >= 0 && z < region.nz)
    atomicOr(marks + region.index(Cell{(int)x, (int)y, (int)z}), MARK_HIT);
}
