/* The signals that are pending in a guest's free run. Those that the program sends itself are simulated. */
#ifndef TIMETRAVEL_GUEST_RUN_SIGNALS_H
#define TIMETRAVEL_GUEST_RUN_SIGNALS_H

#include "timetravel/guest/script.h"

/* Once the script has been read: makes those pending that the program had sent itself before the start. */
void tb__run_signals_begin(void);

/* The run has gone past the record of a signal. If that came from outside, it is now pending. */
void tb__run_signal_pass(const struct record *record);

/* After any call: the signal that it has sent to the program is now pending. */
void tb__run_signals_follow(const struct guest_thread *thread);

/* The first finds one that the thread can take now, or returns NULL. The second comes when it takes one. */
const siginfo_t *tb__signal_for(const struct guest_thread *thread);
void tb__forget_signal(struct guest_thread *thread, const siginfo_t *info);

#endif
