/* A program may keep some of its memory from its forks, as V8 does with its heap. A snapshot is a fork that needs all.
 */
#ifndef TIMETRAVEL_GUEST_FORK_ADVICE_H
#define TIMETRAVEL_GUEST_FORK_ADVICE_H

#include "core/outside/kernel_call.h"

/* Makes a call of madvise. A replay takes no such advice, since it forks too. */
long tb__give_advice(const struct kernel_call *call);

/* Around a snapshot, with the baton. */
void tb__fork_advice_lift(void);
void tb__fork_advice_renew(void);

#endif
