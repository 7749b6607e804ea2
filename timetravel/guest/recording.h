/* Records a guest: makes each call that a thread has crossed for, and writes it to the trace. */
#ifndef TIMETRAVEL_GUEST_RECORDING_H
#define TIMETRAVEL_GUEST_RECORDING_H

#include "timetravel/guest/thread.h"

/* For the first crossing of the first thread. It sets up the rest. */
void tb__guest_serve_start(struct guest_thread *thread);

#endif
