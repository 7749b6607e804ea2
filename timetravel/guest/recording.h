/* Records a guest: makes each call that a thread has crossed for, and writes it to the trace. */
#ifndef TIMETRAVEL_GUEST_RECORDING_H
#define TIMETRAVEL_GUEST_RECORDING_H

#include "timetravel/guest/thread.h"

#include <time.h>

/* The kernel's code for clocks, or NULL. */
extern int (*tb__kernels_clock)(clockid_t clock, struct timespec *now) __attribute__((visibility("hidden")));

/* For the first crossing of the first thread. It sets up the rest. */
void tb__guest_serve_start(struct guest_thread *thread);

#endif
