/* Keeps the pipes and counters through which a guest talks to itself in step with the recording, until a free run
 * departs from that.
 *
 * A thread makes a call without the baton, so the call takes effect some time before the trace has it. Meanwhile
 * another thread may read what it wrote, or read past what it took. So here too a call can be *made early*. */
#ifndef TIMETRAVEL_GUEST_CHANNELS_H
#define TIMETRAVEL_GUEST_CHANNELS_H

#include "timetravel/guest/objects.h"

/* Once the script has been read: finds out which are the program's own, and fills them as they were at the start. */
void tb__channels_begin(void);

/* The recording gives another thread a turn while this one is in a call. `next` is the first record after that. */
void tb__channels_leave(struct guest_thread *thread, const struct record *next);

/* After any answer; with its record, if it is the script's. */
void tb__channels_follow(const struct guest_thread *thread, const struct record *record);

#endif
