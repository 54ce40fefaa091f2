// The twin of distance_transform.py and local_update.py, with a thread for each cell.
//
// For the cells of a window, `squared` holds the squared distance in cells to the nearest centre of
// the opposite kind. It is negative in solid cells, and starts from the large value `seed`.

KERNEL seed_from_cells(int threads, const bool* solid, float seed, float* squared) {
  ITEM(n);
  squared[n] = solid[n] ? -seed : seed;
}

KERNEL seed_from_field(int threads, Region window, const float* values, float seed,
                       float* squared) {
  ITEM(n);
  squared[n] = copysignf(seed, values[window.index(n)]);
}

// Continue the transform along an axis of `size` cells that lie `stride` apart. Each cell searches
// outwards until no nearer one can come. That is more work than a lower envelope, but no thread
// needs another's result.
KERNEL transform_axis(int threads, int size, int stride, const float* squared, float* result) {
  ITEM(n);
  const int position = n / stride % size;
  const int max_shift = max(position, size - 1 - position);
  const float sign = copysignf(1, squared[n]);
  float best = fabsf(squared[n]);
  for (int shift = 1; shift <= max_shift; ++shift) {
    const float cost = (float)shift * shift;
    if (cost >= best) break;
    if (shift <= position)
      best = fminf(best, cost + fmaxf(sign * squared[n - shift * stride], 0));
    if (position + shift < size)
      best = fminf(best, cost + fmaxf(sign * squared[n + shift * stride], 0));
  }
  result[n] = sign * best;
}

// Write a finished transform to the field. The same cells are `source` in the window and `target`
// in the field.
KERNEL to_metres(int threads, Region source, const float* squared, Region target, float* values,
                 float resolution, float largest) {
  ITEM(n);
  const float square = squared[source.index(n)];
  const float metres = (sqrtf(fabsf(square)) - 0.5f) * resolution;
  values[target.index(n)] = copysignf(fminf(metres, largest), square);
}

// Give the field the signs of `solid`. `bounds` gets the lowest i, j and k of the cells that
// changed, and then the highest.
KERNEL flip_signs(int threads, Region region, const bool* solid, float* values, int* bounds) {
  ITEM(n);
  const Cell c = region.cell(n);
  float& value = values[region.index(c)];
  if (solid[n] == (value < 0)) return;
  value = -value;
  const int indices[3] = {c.i, c.j, c.k};
  for (int axis = 0; axis < 3; ++axis) {
    atomicMin(bounds + axis, indices[axis]);
    atomicMax(bounds + 3 + axis, indices[axis]);
  }
}
