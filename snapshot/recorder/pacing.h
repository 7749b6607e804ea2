/* Decides on snapshots between the periodic ones, so that no turn of a busy program is far from one.
 *
 * To reach a turn takes about as long as the program had computed since the snapshot before. So a snapshot is due once
 * that work is many times what the snapshot would cost. */
#ifndef SNAPSHOT_RECORDER_PACING_H
#define SNAPSHOT_RECORDER_PACING_H

#include "core/base/base.h"

#include <sys/types.h>

/* Start from zeros. Times are in nanoseconds. */
struct pacing {
  bool is_off;
  int64_t work_at_cut, cut_at; /* the program's processor time at the last snapshot, and the monotonic clock */
  int64_t cost;                /* in processor time, of the last of these snapshots */
  uint64_t bytes;              /* that it added */
  uint64_t turns;              /* at the last look */
};

/* `trace_bytes` have been written since the last snapshot, and `max_size` is the bound on the recording. */
bool pacing_is_due(struct pacing *pacing, pid_t program, uint64_t turns, uint64_t trace_bytes, uint64_t max_size);

/* For a snapshot of any sort. */
void pacing_note_cut(struct pacing *pacing, pid_t program);

#endif
