/* The clocks of a guest's free run. They go as recorded, and leap ahead where a thread waits for nothing but time. */
#ifndef TIMETRAVEL_GUEST_RUN_CLOCK_H
#define TIMETRAVEL_GUEST_RUN_CLOCK_H

#include "timetravel/guest/thread.h"

#define NO_DEADLINE INT64_MAX

extern struct run_clock {
  int64_t now;                    /* on the monotonic clock */
  int64_t offsets[CLOCK_TAI + 1]; /* of each clock from that */
} tb__run_clock __attribute__((visibility("hidden")));

/* The two readings are of about the start. */
void tb__run_clock_begin(int64_t monotonic, int64_t wall);

/* The run has come as far as that recorded reading. */
void tb__run_clock_pass(int clock, int64_t reading);
int64_t tb__run_clock_read(int clock);
void tb__run_clock_set_wall(int64_t change);

/* When the call times out, if it begins now. */
int64_t tb__deadline_of(const struct kernel_call *call);

#endif
