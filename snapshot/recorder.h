/* The recorder: runs a program, and writes its recording. Whatever goes wrong with that, the program runs on. */
#ifndef SNAPSHOT_RECORDER_H
#define SNAPSHOT_RECORDER_H

#include "core/status.h"
#include "snapshot/observer.h"

struct record_request {
  const char *folder; /* must not exist */
  char *const *argv;
  unsigned workers;        /* 0: the program's choice */
  int64_t snapshot_period; /* in nanoseconds; 0: none */
  bool checksums;
  const struct observer *observer;
};

/* Returns when the program has ended, with its wait status. Fails only if nothing was recorded, and then leaves no
 * folder behind. Signals to this process go on to the program meanwhile. */
enum status record_program(const struct record_request *request, int *wait_status);

#endif
