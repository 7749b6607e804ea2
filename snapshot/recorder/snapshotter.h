/* The recorder's side of snapshots: asks for one when it is due, and runs the jobs that store it and apply retention.
 */
#ifndef SNAPSHOT_RECORDER_SNAPSHOTTER_H
#define SNAPSHOT_RECORDER_SNAPSHOTTER_H

#include "snapshot/recorder/job.h"
#include "snapshot/recorder/pacing.h"
#include "snapshot/recorder/request_socket.h"
#include "snapshot/recorder/run.h"
#include "snapshot/recorder/waiting_clone.h"
#include "snapshot/recorder/writer_thread.h"
#include "tracer/recorder/drain.h"

/* The start of a warning, which a reason ends. */
#define NO_SNAPSHOTS                                                                                        \
  "recording without snapshots, so every replay will start from the beginning, and recording will stop at " \
  "--max-size: "

struct snapshotter {
  const struct run *run;
  const struct drain *drain;
  struct writer_thread *writer;
  struct request_socket request_socket;
  bool uses_criu;
  struct pacing pacing;
  bool is_paced; /* the one in hand is only for that reason. It is of the built-in kind, which costs far less. */
  uint64_t bytes_when_asked; /* of the segment */
  uint64_t
      untried_bytes; /* of the segments before this one that end at untried snapshots, and so can only go with it */
  unsigned criu_failures; /* in a row */

  int64_t due, not_before, next_tidying; /* on the monotonic clock; `due` is 0 until the run starts */
  int64_t timeout;                       /* for the next safepoint */
  int64_t backoff;                       /* after the next failure */
  bool asked;
  bool starting;    /* what it waits for is the snapshot before the first turn, which comes unasked */
  bool owes_digest; /* the caller sets this, to have the program make one even if no snapshot is due */
  bool owed;        /* one was wanted, and has not been stored */

  /* The clone from before the first turn, and a later one, until a job takes them; and the one that the job has. */
  struct waiting_clone start, next, dumped;
  pid_t early_clone; /* whose line has come before the program's answer */
  int early_line;
  pid_t job; /* at most one at a time */
  int64_t start_due;
  uint64_t in_hand; /* the turn of the snapshot that is being stored, or 0 */
  uint64_t latest;  /* that of the last one that was stored */
  struct job_report *report;
  bool failing, told_too_small, told_keep; /* so that nothing is said twice in a row */
};

void snapshotter_open(struct snapshotter *snapshotter, const struct run *run, const struct drain *drain,
                      struct writer_thread *writer);

static inline bool snapshotter_owes_start(const struct snapshotter *snapshotter) {
  return snapshotter->start.capture.clone || (snapshotter->dumped.capture.clone && !snapshotter->in_hand);
}

static inline bool snapshotter_has_clones(const struct snapshotter *snapshotter) {
  return snapshotter->job || snapshotter->start.capture.clone || snapshotter->next.capture.clone;
}

/* Starts a job for a clone that is ready, and due by `now`, unless one is running. */
void snapshotter_store_waiting(struct snapshotter *snapshotter, int64_t now);

/* Takes snapshots of the built-in kind from now on. */
void snapshotter_leave_criu(struct snapshotter *snapshotter);

/* Ends a job that is still running. */
void snapshotter_stop(struct snapshotter *snapshotter);

/* Asks the program for a snapshot, or starts a job, if that is due. Call it every tick, and by the time on the
 * monotonic clock that it returns. */
int64_t snapshotter_poll(struct snapshotter *snapshotter, const struct trace_state *trace);

/* Takes the program's answer. The buffers have been emptied since it came, so the cut has been followed. */
void snapshotter_answered(struct snapshotter *snapshotter, const struct note *note);

/* Takes an answer that is of no use any more. */
void snapshotter_ignore(struct snapshotter *snapshotter, const struct note *note);

/* Takes the descriptor of a NOTE_CLONE_LINE, unless that clone is not wanted. */
void snapshotter_take_line(struct snapshotter *snapshotter, pid_t clone, int *line);

/* Takes a child that has ended and is not yet reaped, whether or not it is the snapshotter's. */
void snapshotter_child_ended(struct snapshotter *snapshotter, pid_t child, bool cleanly);

#endif
