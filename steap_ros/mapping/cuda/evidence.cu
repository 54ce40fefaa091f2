// evidence.py. A cell's two sums are offsets[2 * cell] and offsets[2 * cell + 1].

__device__ signed char believe(int before, int change) {
  return min(max((before == NEVER_SEEN ? 0 : before) + change, MIN_LOG_ODDS), MAX_LOG_ODDS);
}

__device__ void fade(int* sums) {
  while (sums[1] > MAX_WEIGHT) {
    sums[0] >>= 1;
    sums[1] >>= 1;
  }
}

__device__ void wear(int* sums) {
  if (sums[0] < 0) sums[0] += (sums[1] / 8 + 1) * BAND * STEPS / 2;
}

// A thread a cell: turn its marks into belief, and wipe them.
KERNEL settle(int threads, Box box, signed char* log_odds, int* offsets, int* marks) {
  ITEM(n);
  const int cell = box.index(n), mark = marks[cell];
  if (!mark) return;
  const int before = log_odds[cell];
  if (mark & ENDED) {
    log_odds[cell] = believe(before, HIT);
  } else if ((mark & PASSED) && !((mark & GRAZING) && before >= 0)) {
    log_odds[cell] = believe(before, MISS);
    if (!(mark & (NEAR | GRAZING))) wear(offsets + 2 * cell);
  }
  fade(offsets + 2 * cell);
  marks[cell] = 0;
}

KERNEL blocked_cells(int threads, Box box, const signed char* log_odds, bool* blocked) {
  ITEM(n);
  const int belief = log_odds[box.index(n)];
  blocked[n] = belief >= 0 || belief == NEVER_SEEN;
}
