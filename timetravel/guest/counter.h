/* The processor's counter, which a program reads with no call. The kernel can make that instruction fault, and so it
 * is recorded like a clock.
 *
 * The kernel's fast clocks need the instruction too, and each change of thread costs more while it is trapped. So the
 * trap is given up in a program that has shown no use for it. A child process would inherit it, and must not. */
#ifndef TIMETRAVEL_GUEST_COUNTER_H
#define TIMETRAVEL_GUEST_COUNTER_H

#include "timetravel/guest/thread.h"

/* At the start; and in a replay, where all threads share one of the kernel's. */
void tb__counter_open(void);
void tb__counter_replay_begins(void);

/* For this thread of the kernel's. */
void tb__counter_trap(bool traps);

/* Before the thread goes back to the program's code. */
static inline bool wants_counter_trapped(const struct guest_thread *thread) {
  return tb__guest.counter.is_recorded && !thread->holds_fault;
}

/* With the baton. Has every thread give up the trap: at once, or else as its call returns. */
void tb__counter_close(void);
/* In the handler of SIGSYS. False unless the signal is from that function. */
bool tb__counter_takes_signal(const siginfo_t *info);

/* With the baton, in the live run. */
int64_t tb__counter_read(void);
int64_t tb__counter_ticks_in(int64_t nanoseconds);

/* After each call, in a replay too. */
static inline void counter_follow(const struct kernel_call *call) {
  struct counter *counter = &tb__guest.counter;
  if (call->number == GUEST_COUNTER)
    counter->latest = call->result;
  else if (call->number < GUEST_START && !counter->latest && !--counter->patience)
    counter->is_recorded = false;
}

/* The vDSO's clock_gettime, or NULL; and one that works whether or not the counter is trapped. */
extern int (*tb__kernels_clock)(clockid_t clock, struct timespec *now) __attribute__((visibility("hidden")));
int tb__true_clock(clockid_t clock, struct timespec *now);

#endif
