/* The recorder's background process: stores a clone, if it is given one, and then applies retention. One at a time. */
#ifndef SNAPSHOT_RECORDER_JOB_H
#define SNAPSHOT_RECORDER_JOB_H

#include "snapshot/image/capture.h"
#include "snapshot/recording/retention.h"

#define JOB_NAME "turnback job" /* as ps shows it */

/* In shared memory, and whole once the job has exited. */
struct job_report {
  bool stored;
  bool made_room;            /* it was not, for lack of room, which is there now */
  uint64_t mebibytes_needed; /* it was not, because the bound is too small */
  int64_t cost, trial_cost;  /* processor time in nanoseconds: the job's own, and that of its children */
  uint64_t bytes;            /* that the snapshot has added */
  char failure[2048];
};

/* It leads a process group, which holds CRIU and its helpers too, and dies with this process. It takes the capture's
 * line. Returns -1, with errno set, on failure. */
pid_t job_start(struct retention *retention, struct capture *capture, struct job_report *report);

#endif
