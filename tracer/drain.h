/* The recorder's side of the buffers: empties the lanes into segment files, and marks how far those can be read. */
#ifndef TRACER_DRAIN_H
#define TRACER_DRAIN_H

#include "tracer/segment.h"

#define TICK_PERIOD (50 * MILLISECOND)

struct drain_lane {
  uint8_t *rings[STREAMS];
  uint64_t heads[STREAMS], tails[STREAMS];
  uint64_t progress, turns; /* as last seen */
  uint64_t turns_at_cut;    /* before this segment */
  uint64_t turns_when_timed;
  int64_t time_in_turn;
};

struct drain {
  int recording, buffers_fd;
  struct buffers *buffers;
  struct segment segment;
  unsigned workers; /* 0 until the run starts */
  uint64_t cuts, tick;
  uint64_t turns_marked, turns_firm;
  int64_t tick_time, longest_turn;
  int64_t timed_at, time_outside_run;
  int64_t oldest_turn; /* for how long some turn has been running, as of the last tick */
  struct drain_lane lanes[WORKERS_MAX];
};

/* Makes the buffers, for the program to inherit as `buffers_fd`, and the first segment. Close it even if this fails. */
enum status drain_open(struct drain *drain, int recording, unsigned wanted_workers);
void drain_close(struct drain *drain);

/* Takes what the workers have published, and starts a new segment if a safepoint has cut the lanes. */
enum status drain_empty(struct drain *drain);

/* Call every TICK_PERIOD. Empties the lanes, writes a mark if anything has happened, and may start a new tick. */
enum status drain_tick(struct drain *drain);

/* Once the program is gone: takes the rest, and writes the last mark. */
enum status drain_finish(struct drain *drain);

uint64_t drain_turns_begun(const struct drain *drain);

#endif
