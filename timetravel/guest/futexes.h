/* The futexes by which the threads of a guest's free run wake each other. */
#ifndef TIMETRAVEL_GUEST_FUTEXES_H
#define TIMETRAVEL_GUEST_FUTEXES_H

#include "timetravel/guest/thread.h"

/* As tb__world_answer. */
bool tb__answer_futex(struct guest_thread *thread);

/* After any call: wakes the threads that it wakes, and returns how many. */
long tb__wake_others(const struct guest_thread *thread);

/* Ends the run if the thread waits for a mutex in a circle of such threads. */
void tb__check_for_deadlock(const struct guest_thread *thread);

#endif
