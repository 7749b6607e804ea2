/* Answers epoll, poll and select in a guest's free run. */
#ifndef TIMETRAVEL_GUEST_READINESS_H
#define TIMETRAVEL_GUEST_READINESS_H

#include "timetravel/guest/thread.h"

/* Gives the call its result. Returns false, and leaves it as it is, if nothing is ready and it has not `timed_out`. */
bool tb__answer_readiness(struct guest_thread *thread, bool timed_out);

#endif
