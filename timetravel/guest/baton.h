/* The baton, which a guest's thread must hold to run the program's code. It lets go while it is in the kernel. */
#ifndef TIMETRAVEL_GUEST_BATON_H
#define TIMETRAVEL_GUEST_BATON_H

#include "timetravel/guest/thread.h"

/* Waits for it. Returns true if it had to be wrested from a thread that has made no call for long. That one is *loose*
 * until it next crosses: it runs beside the others. */
bool tb__baton_take(struct guest_thread *thread);
void tb__baton_release(void);
bool tb__baton_yield(struct guest_thread *thread); /* both of those */

/* Around the program's code, which is when it can be wrested. If the second fails, the thread was loose: it must take
 * the baton, and then say so with the third. */
void tb__baton_carry(struct guest_thread *thread);
bool tb__baton_keep(struct guest_thread *thread);
void tb__baton_rejoin(void);
bool tb__baton_has_loose_threads(void);

/* Whether another thread has waited long enough to be let in at any call. */
bool tb__baton_is_overdue(void);
/* Whether threads have spent most of the last few seconds waiting for it. */
bool tb__baton_is_crowded(void);

/* A thread that has spun once is likely to again. */
void tb__baton_be_patient(bool is_patient);

#endif
