/* Notes which worker's turn ended the process, when the program gets the chance to. The trace does not depend on this:
 * it only tells the turn that crashed from those that the crash interrupted. */
#ifndef TRACER_PROGRAM_BLAME_H
#define TRACER_PROGRAM_BLAME_H

#include "core/run/runtime.h"

/* Watches for exit and for fatal signals. A handler that the program has installed by now is still called. */
void tb__blame_watch(void);

void tb__blame_turn(const struct worker *worker);
void tb__blame_check(struct worker *worker);

#endif
