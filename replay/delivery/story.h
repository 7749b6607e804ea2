/* Tells the controller how a run departs from the recording, as it happens. Only a run that is to be saved does. */
#ifndef REPLAY_DELIVERY_STORY_H
#define REPLAY_DELIVERY_STORY_H

#include "replay/delivery/in_flight.h"

/* A sentence about the present turn, or about the last if none is running. */
void tb__story_tell(enum story_event kind, const char *format, ...) PRINTF(2, 3);

/* The head of the queue is held back until the step with that name has been taken or, for 0, for as long as can be. A
 * hold is told of once, however often it is given. */
void tb__story_hold(const struct queue *queue, uint64_t until);

/* The head of the queue is about to go before its time. */
void tb__story_hurry(void);

/* Around each step. The second comes before its turn, if it `has_turn`. */
void tb__story_step_begins(const struct queue *queue);
void tb__story_step_taken(bool has_turn);

#endif
