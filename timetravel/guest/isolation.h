/* Keeps Turnback's doings out of a guest's memory. They differ between a recording and a replay, and the program's
 * heap, streams and thread-local variables must not.
 *
 * So the linker sends all of this library's allocations to a heap of its own; and snapshots and the replay engine run
 * as a thread that the C library does not know of, with a stack and thread-local variables of its own. */
#ifndef TIMETRAVEL_GUEST_ISOLATION_H
#define TIMETRAVEL_GUEST_ISOLATION_H

#include "core/sched/worker.h"

/* On the first thread. False if there is no memory. */
bool tb__isolation_open(struct worker *worker);

/* Runs the function as that thread. Every signal is blocked. */
void tb__run_apart(void (*function)(void));

#endif
