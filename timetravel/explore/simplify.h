/* Makes a failure as short a story as it can.
 *
 * Where timers drive a system, taking one fault away changes all that follows, so shrinking leaves many that matter
 * only for their timing. Another run of about the same length, with faults at the same sites, often fails in the same
 * way with far fewer. */
#ifndef TIMETRAVEL_EXPLORE_SIMPLIFY_H
#define TIMETRAVEL_EXPLORE_SIMPLIFY_H

#include "timetravel/explore/explore.h"

/* Uses up `failure`. `shortest` gets the best of the shrunk runs, with its trace; or nothing, if none failed again. */
enum status simplify_failure(struct start_point *start_point, struct result_of_run *failure, unsigned jobs,
                             bool may_search, struct result_of_run *shortest);

#endif
