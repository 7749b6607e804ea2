/* The recorder's side of snapshots: asks for one when it is due, and has a background job store the clone. */
#ifndef SNAPSHOT_SNAPSHOTTER_H
#define SNAPSHOT_SNAPSHOTTER_H

#include "snapshot/observer.h"
#include "snapshot/snapshot.h"
#include "tracer/drain.h"

struct snapshotter {
  char *criu; /* NULL: no snapshots */
  int64_t period;
  const struct observer *observer;
  const struct drain *drain;

  int64_t due;      /* on the monotonic clock; 0 until the run starts */
  int64_t patience; /* for the next safepoint */
  bool asked;
  pid_t clone, job; /* at most one of each at a time */
  struct snapshot snapshot;
  char *job_message; /* shared with the job */
  bool failing;      /* the last one failed, and the user has been told */
};

/* Checks that snapshots work here, unless `period` is 0. If they do not, it warns and takes none. */
void snapshotter_open(struct snapshotter *snapshotter, int64_t period, const struct drain *drain,
                      const struct observer *observer);

/* Ends a job that is still running. */
void snapshotter_close(struct snapshotter *snapshotter);

/* Asks the program for a snapshot if one is due. Returns when to call again at the latest, on the monotonic clock. */
int64_t snapshotter_poll(struct snapshotter *snapshotter);

/* Takes the program's answer. The lanes have been emptied since it came, so the cut has been followed. */
void snapshotter_answered(struct snapshotter *snapshotter, const struct note *note);

void snapshotter_job_ended(struct snapshotter *snapshotter, int wait_status);

#endif
