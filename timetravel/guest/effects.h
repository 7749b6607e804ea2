/* What a guest's calls do to the process itself, which a recording and a replay must both keep track of. */
#ifndef TIMETRAVEL_GUEST_EFFECTS_H
#define TIMETRAVEL_GUEST_EFFECTS_H

#include "timetravel/guest/thread.h"

/* First of all after a crossing. It sets the thread's `call`. */
void tb__guest_crossed(struct guest_thread *thread);

/* Carries out a call that a replay carries out too, and returns false for any other. */
bool tb__guest_make_in_process(struct guest_thread *thread);

/* Once the call is in the trace, or has been taken from there. */
void tb__guest_follow_call(struct guest_thread *thread);

/* A child that shares its parent's memory may leave a result in the parent's stack. That much of it is recorded. */
void tb__guest_each_lent(const struct guest_thread *thread, visit_bytes *visit, void *context);

#endif
