/* Shrinks a failing run. It is put as the recorded order with *departures*, which are then left out for as long as the
 * run still fails in the same way. A departure is a hold, which keeps one step waiting for another; a hurry, which has
 * a timer or a message from outside go as soon as it can; or a fault. A run that a strategy has made of a few detours
 * is first shrunk as those. */
#ifndef REPLAY_EXPLORE_SHRINK_H
#define REPLAY_EXPLORE_SHRINK_H

#include "replay/explore/run.h"

/* The latest run failed, and kept its steps. Sets tb__plan to the simplest that was found, and gives how many
 * departures that has; or returns false, and leaves the plan. */
bool tb__shrink(uint64_t *departures);

#endif
