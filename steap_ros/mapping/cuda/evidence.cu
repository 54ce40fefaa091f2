// The twin of evidence.py, which also defines the constants. `sums` points at the two sums of one
// cell, which is offsets + 2 * cell.

__device__ signed char updated_log_odds(int log_odds, int change) {
  const int prior = log_odds == LOG_ODDS_UNKNOWN ? 0 : log_odds;
  return min(max(prior + change, MIN_LOG_ODDS), MAX_LOG_ODDS);
}

__device__ void cap_weight(int* sums) {
  while (sums[WEIGHT_SUM] > MAX_WEIGHT) {
    sums[OFFSET_SUM] >>= 1;
    sums[WEIGHT_SUM] >>= 1;
  }
}

__device__ void carve(int* sums) {
  if (sums[OFFSET_SUM] < 0) {
    const int weight = sums[WEIGHT_SUM] / 8 + 1;
    sums[OFFSET_SUM] += weight * TRUNCATION * OFFSET_SCALE / 2;
  }
}

// With a thread for each cell, give it its hit or its miss, and reset its mark.
KERNEL apply_marks(int threads, Region region, signed char* log_odds, int* offsets, int* marks) {
  ITEM(n);
  const int cell = region.index(n);
  const int mark = marks[cell];
  if (!mark) return;
  const int before = log_odds[cell];
  int* sums = offsets + 2 * cell;
  if (mark & MARK_HIT) {
    log_odds[cell] = updated_log_odds(before, LOG_ODDS_HIT);
  } else if ((mark & MARK_MISS) && !((mark & MARK_GRAZING) && before >= 0)) {
    log_odds[cell] = updated_log_odds(before, LOG_ODDS_MISS);
    if (!(mark & (MARK_NEAR_SURFACE | MARK_GRAZING))) carve(sums);
  }
  cap_weight(sums);
  marks[cell] = 0;
}

// With a thread for each cell, mask it if it is occupied or unknown.
KERNEL blocked_cells(int threads, Region region, const signed char* log_odds, bool* blocked) {
  ITEM(n);
  const int value = log_odds[region.index(n)];
  blocked[n] = value >= 0 || value == LOG_ODDS_UNKNOWN;
}
