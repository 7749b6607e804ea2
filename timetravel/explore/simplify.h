/* Looks for a simpler run that fails in the same way, before one is shrunk.
 *
 * Where timers and faults drive a system, to leave one fault out changes all that follows. Shrinking then keeps faults
 * that matter only for their timing. A search among shorter runs does not have that trouble. */
#ifndef TIMETRAVEL_EXPLORE_SIMPLIFY_H
#define TIMETRAVEL_EXPLORE_SIMPLIFY_H

#include "timetravel/explore/explore.h"

/* May replace the tally's first failure. If it is interrupted, that is the best so far. */
enum status simplify_failure(struct start_point *start_point, const struct exploration *exploration,
                             struct tally *tally);

#endif
