/* A guest that execs another program before it has served a client is only a wrapper. That program is then
 * recorded in its place. */
#ifndef TIMETRAVEL_GUEST_WRAPPERS_H
#define TIMETRAVEL_GUEST_WRAPPERS_H

#include "timetravel/guest/thread.h"

/* With the baton, before any call. If it is such an exec, this makes it; and should that fail, sets the guest free. */
void tb__pass_recording_on(struct guest_thread *thread);

#endif
