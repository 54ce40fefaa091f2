// distance_transform.py and local_update.py, with a thread a cell. `squared` holds, for the cells of a window, the squared
// distance in cells to the nearest centre of the other kind, negative in solid cells.

KERNEL seed_from_cells(int threads, const bool* solid, float far, float* squared) {
  ITEM(n);
  squared[n] = solid[n] ? -far : far;
}

KERNEL seed_from_field(int threads, Box window, const float* values, float far, float* squared) {
  ITEM(n);
  squared[n] = copysignf(far, values[window.index(n)]);
}

// Carry the transform along an axis of `count` cells that lie `stride` apart. Each cell searches outwards until no
// nearer one can come. That is more work than a lower envelope, but no thread needs another's result.
KERNEL along_axis(int threads, int count, int stride, const float* squared, float* result) {
  ITEM(n);
  const int at = n / stride % count, farthest = max(at, count - 1 - at);
  const float sign = copysignf(1, squared[n]);
  float best = fabsf(squared[n]);
  for (int shift = 1; shift <= farthest; ++shift) {
    const float cost = (float)shift * shift;
    if (cost >= best) break;
    if (shift <= at) best = fminf(best, cost + fmaxf(sign * squared[n - shift * stride], 0));
    if (at + shift < count) best = fminf(best, cost + fmaxf(sign * squared[n + shift * stride], 0));
  }
  result[n] = sign * best;
}

// The same cells are `source` in the window and `target` in the field.
KERNEL to_metres(int threads, Box source, const float* squared, Box target, float* values, float resolution,
                 float most) {
  ITEM(n);
  const float cells = squared[source.index(n)];
  values[target.index(n)] = copysignf(fminf((sqrtf(fabsf(cells)) - 0.5f) * resolution, most), cells);
}

// Give the field the signs of `solid`. `bounds` gets the least i, j and k that changed, then the greatest.
KERNEL flip(int threads, Box box, const bool* solid, float* values, int* bounds) {
  ITEM(n);
  const Cell c = box.cell(n);
  float& value = values[box.index(c)];
  if (solid[n] == (value < 0)) return;
  value = -value;
  const int place[3] = {c.i, c.j, c.k};
  for (int a = 0; a < 3; ++a) {
    atomicMin(bounds + a, place[a]);
    atomicMax(bounds + 3 + a, place[a]);
  }
}
