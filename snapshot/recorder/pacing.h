/* Decides on snapshots between the periodic ones, so that no turn of a busy program is far from one.
 *
 * To reach a turn takes about as long as the program had computed since the snapshot before. So a snapshot is due once
 * that work is many times what the snapshot would cost. A test restore would double that, so few of these get one. */
#ifndef SNAPSHOT_RECORDER_PACING_H
#define SNAPSHOT_RECORDER_PACING_H

#include "core/base/base.h"

#include <sys/types.h>

/* Start from zeros. Times are in nanoseconds. */
struct pacing {
  bool is_off;
  int64_t work_at_cut, cut_at; /* the program's processor time at the last snapshot, and the monotonic clock */
  int64_t cost, trial_cost;    /* in processor time: of one of these snapshots, of late; and of the last test restore */
  uint64_t bytes;              /* that the last one added */
  unsigned stored;
  uint64_t turns; /* at the last look */
};

/* `trace_bytes` have been written since the last snapshot, and `max_size` is the bound on the recording. */
bool pacing_is_due(struct pacing *pacing, pid_t program, uint64_t turns, uint64_t trace_bytes, uint64_t max_size);

/* Whether the one that is due is to go without a test restore. */
bool pacing_spares_trial(const struct pacing *pacing);

/* Once it is stored. `trial_cost` is 0 if it was not tried. */
void pacing_note_stored(struct pacing *pacing, int64_t cost, int64_t trial_cost, uint64_t bytes);

/* For a snapshot of any sort. */
void pacing_note_cut(struct pacing *pacing, pid_t program, bool is_paced);

#endif
