/* Answers a guest's calls once its free run has departed from the recording. A call that the run can neither simulate
 * nor find an answer for ends it. */
#ifndef TIMETRAVEL_GUEST_WORLD_H
#define TIMETRAVEL_GUEST_WORLD_H

#include "timetravel/guest/script.h"

void tb__world_begin(struct serial *serial);

/* Gives the thread's call its result, or returns false if it must wait. `*rest` is what the trace needs after the
 * call's outputs. */
bool tb__world_answer(struct guest_thread *thread, struct reader *rest);

/* The run has followed the recording through that record. */
void tb__world_follow(const struct record *record);

#endif
