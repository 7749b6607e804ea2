/* The strategies that need nothing from earlier runs, and the recorded order that others build on. */
#ifndef REPLAY_EXPLORE_STRATEGIES_H
#define REPLAY_EXPLORE_STRATEGIES_H

#include "replay/delivery/report.h"

/* Each sets the strategy's part of tb__plan, whose seed is set. `choices` is how many a run is likely to have. */
void tb__plan_random(void);
void tb__plan_pct(uint64_t choices);
void tb__plan_delay(uint64_t choices);
void tb__plan_follow(void);

/* Takes the listed options, one a turn; then sends those that are on offer, and ends the run. */
void tb__plan_manual(struct reader options);

/* The ready queue that is most in keeping with the recording, of those that `is_held`, unless NULL, does not pick. */
struct queue *tb__pick_recorded(bool (*is_held)(const struct queue *queue));

/* The same, unless `chance` is not 0: then it makes a detour, which that number decides on. One that is `brief` holds
 * nothing back for good. */
struct queue *tb__pick_departing(uint64_t chance, bool brief);

/* The same, with whatever detour is given for the queue that would come next; NULL is none. */
struct queue *tb__pick_with_detour(const struct detour *(*detour_at)(const struct queue *next));

/* The order in which things were sent, with timers in between as they fall due. It starves nothing. */
struct queue *tb__pick_fairly(bool with_outside);

/* Keeps track of the recorded order, as a turn begins. */
void tb__note_recorded(struct explored_actor *explored, const struct envelope *envelope);

#endif
