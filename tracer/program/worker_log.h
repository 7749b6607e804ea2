/* What recording keeps for a watched thread, and how the watcher writes details. */
#ifndef TRACER_PROGRAM_WORKER_LOG_H
#define TRACER_PROGRAM_WORKER_LOG_H

#include "core/base/status.h"
#include "core/sched/worker.h"
#include "tracer/format/details.h"

/* A worker's. Other workers read the atomics, which order nothing. */
struct worker_log {
  struct worker *worker;
  bool wants_end; /* the hooks are to be told when this turn ends */
  uint64_t output_hash;
  size_t detail_bytes;
  /* See order.h. */
  uint64_t counted_turn; /* that `counts` are of */
  uint64_t counts[EVENT_KINDS];
  _Atomic uint64_t clock;
  _Atomic uint64_t standing; /* one more than the place where it waits or is in the kernel; 0 if it is running */
  uint64_t floor_raised, setups_seen;
  /* See sampling.h. */
  unsigned turns_to_skip, turns_between_looks;
  int64_t looked_at, paid_until;
  uint64_t looked_turn;
  bool samples;
  /* See foresight.h. */
  uint64_t foresees_from; /* not before that many turns */
  bool owes_list;
  /* See strace.h. */
  int64_t strace_seen_at;
};

/* NULL on main. */
static inline struct worker_log *this_worker_log(void) {
  return tb__watch.state;
}

static inline void want_turn_end(struct worker_log *log) {
  log->wants_end = true;
  log->worker->raw_writer.limit = NULL;
}

/* A detail is added in parts, and then ended. `context` is the same as `log`, which is NULL for main. */
void tb__detail_add(void *context, void *bytes, size_t size);
void tb__detail_add_number(struct worker_log *log, uint64_t number);
void tb__detail_end(struct worker_log *log, enum detail_kind kind);

/* Publishes a raw entry, unless the worker has stalled. */
void tb__tracing_write(struct worker *worker, struct raw_entry raw);

/* Has the worker only count its turns, until the next cut. The recorder opens a gap. */
void tb__tracing_stall(struct worker *worker);

/* Whether the worker's last raw entry belongs to a turn that has not ended. Safe in a signal handler on its thread. */
bool tb__tracing_in_turn(const struct worker *worker);

#endif
