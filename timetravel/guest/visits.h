/* Switches between a replay's engine and a guest's threads, which all run on the engine's one kernel thread. */
#ifndef TIMETRAVEL_GUEST_VISITS_H
#define TIMETRAVEL_GUEST_VISITS_H

#include "timetravel/guest/switch.h"
#include "timetravel/guest/thread.h"

/* Takes over the threads' crossings. */
void tb__visits_begin(void);

/* Runs the function above the thread's frames, until it or the thread returns to the engine. */
void tb__visit(struct guest_thread *thread, serve_function *function);
void tb__return_to_engine(void);

/* For a visit: lets the thread go on to its next crossing. */
void tb__go_on(struct guest_thread *thread);

/* Before each of its turns: gives the kernel its traps, its mask and its stack for handlers. */
void tb__settle(struct guest_thread *thread);

#endif
