/* The strategy that learns. It keeps the runs that have found something new. A later run repeats one of those up to
 * that point, and goes on from there with other departures and faults. */
#ifndef REPLAY_EXPLORE_LEARNING_H
#define REPLAY_EXPLORE_LEARNING_H

#include "replay/delivery/report.h"

/* Plans the next run of the lane that the plan's seed belongs to. */
void tb__plan_learning(void);

/* After that run. */
void tb__learning_take_report(void);

/* What the latest plan was, and the same plan again from that. */
void tb__learning_write_plan(struct writer *out);
void tb__plan_as_learned(struct reader written);

#endif
