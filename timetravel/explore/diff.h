/* How one recording departs from another: where an actor took its messages in another order. */
#ifndef TIMETRAVEL_EXPLORE_DIFF_H
#define TIMETRAVEL_EXPLORE_DIFF_H

#include "timetravel/controller/controller.h"

/* Of the second recording's turns, at most this many are compared. */
#define DIFF_TURNS_MAX 50000

/* Gives {"from", "to", "reorderings", "last_turns", "causes", "shrunk"}. The last turns are of the second's last actor,
 * and causes.h describes the causes. A reordering is {"took", "before", "later"}: a turn of the second; the turn that
 * came in its place in the first; and the number that that one has in the second, or null. */
enum status diff_recordings(struct controller *first, struct controller *second, json_t **diff);

#endif
