/* What is new in a run: pairs of messages that actors of a class take one after the other, and states of the system.
 *
 * Each is hashed to a bit. A run reports the bits that are clear in the map of its *lane*, which is a series of runs
 * that one engine does in order. */
#ifndef REPLAY_EXPLORE_COVERAGE_H
#define REPLAY_EXPLORE_COVERAGE_H

#include "replay/delivery/report.h"

/* In the engine, before a run. Only a lane from 1 to LEARNING_LANES looks at states; 0 is for all other strategies. */
void tb__coverage_use_lane(unsigned lane);

/* In the run, after each handler. */
void tb__coverage_note_turn(struct explored_actor *explored, const struct actor *actor, bool stops);

/* In the engine, afterwards: sets the bits that the run has reported. */
void tb__coverage_take_report(void);

#endif
