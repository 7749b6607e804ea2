/* The recorder's side of the buffers: empties them into segments, and marks how far those can be read. */
#ifndef TRACER_RECORDER_DRAIN_H
#define TRACER_RECORDER_DRAIN_H

#include "tracer/recorder/coder.h"
#include "tracer/recorder/encoder.h"

#define TICK_PERIOD (50 * MILLISECOND)

struct drain_worker {
  uint8_t *rings[STREAMS];
  uint64_t heads[STREAMS], tails[STREAMS];
  uint64_t turns, turns_while_stalled; /* as last seen */
  uint64_t open_turns;                 /* foreseen ones in the last raw entry, which is not taken while it may grow */
  struct coder coder;
  uint8_t *entries; /* coded, and not yet in a frame */
  size_t entry_bytes;
  uint64_t turns_at_cut; /* before this segment */
  uint64_t turns_when_timed;
  int64_t time_in_turn;
};

struct drain {
  int buffers_fd;
  struct buffers *buffers;
  struct encoder encoder;
  bool skipping;       /* what the workers write is thrown away, until the next cut */
  bool has_lost_place; /* it came in mid-segment, so until the next cut it cannot even read that */
  bool ignores_cuts;
  bool program_is_gone;
  bool over;       /* for good */
  uint32_t stalls; /* those from before this segment */
  uint32_t strace_detections;
  int64_t straced_until; /* as far as is known; a snapshot before then would close no gap */
  unsigned workers;      /* 0 until the run starts */
  uint64_t cuts, tick;
  uint64_t digested_turn; /* the first turn of the latest segment that starts with a digest */
  bool digest_is_new;     /* and no mark has followed that */
  uint64_t turns_marked, turns_firm;
  int64_t tick_time, longest_turn, emptied_at;
  int64_t empty_by; /* so that no worker has to ask; INT64_MAX if the next tick will do */
  int64_t timed_at, time_outside_run;
  int64_t oldest_turn; /* for how long some turn has been running, as of the last tick */
  struct drain_worker per_worker[WORKERS_MAX];
};

/* The descriptor stays the caller's. */
enum status drain_open(struct drain *drain, int buffers_fd);
void drain_close(struct drain *drain);

/* Begins the first segment. The calls below come after this one. */
void drain_start(struct drain *drain, struct sink *sink, unsigned format);

/* In place of that, after another drain has died. It skips, and ignores cuts until the caller says otherwise. */
void drain_take_over(struct drain *drain, struct sink *sink, unsigned format);

/* Takes what the workers have published, and starts a new segment if a safepoint has cut the buffers. */
void drain_empty(struct drain *drain);

/* Call every TICK_PERIOD. Empties the buffers, writes a mark if anything has happened, and may start a new tick. */
void drain_tick(struct drain *drain);

/* Once the program is gone: takes the rest, and writes the last mark. */
void drain_finish(struct drain *drain);

/* Abandons the segment, and has the program stop recording for good. */
void drain_give_up(struct drain *drain, const char *reason);

/* Whether a digest of the run's end is still being made. */
bool drain_awaits_digest(const struct drain *drain);

uint64_t drain_turns_begun(const struct drain *drain);

#endif
