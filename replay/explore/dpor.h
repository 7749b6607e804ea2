/* Systematic exploration, depth first, with dynamic partial-order reduction by source sets and sleep sets (Abdulla,
 * Aronis, Jonsson and Sagonas, 2014). A queue is a process, and two steps conflict if they touch one actor or promise.
 */
#ifndef REPLAY_EXPLORE_DPOR_H
#define REPLAY_EXPLORE_DPOR_H

#include "replay/delivery/report.h"

/* Sets the strategy's part of tb__plan for the next run; false if there is none. Without `reduces`, it is brute force.
 */
bool tb__plan_dpor(bool reduces);

/* After that run. Returns whether there is a next. */
bool tb__dpor_learn(void);

/* Plans the run that takes those queues, by their keys. */
void tb__plan_queues(struct reader keys);

#endif
