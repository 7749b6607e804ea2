/* Why a branch ends as it does: its departures from the recording, each with the turns by which it reaches the end.
 *
 * All is put in terms of the program's own actors. A turn of a timer or a stream is told by the first turn of the
 * program's that it leads to. */
#ifndef TIMETRAVEL_EXPLORE_CAUSES_H
#define TIMETRAVEL_EXPLORE_CAUSES_H

#include "snapshot/store/document.h"
#include "tracer/format/wire.h"

/* Up to so many reorderings are all told. More are mostly side effects. */
#define REORDERINGS_TOLD_MAX 8

/* `story` is the branch's, or NULL. `turns` are its turns in order, and `links` their causes, as replay_run gives them.
 * Gives an array by turn of {"kind", "turn", "path"}, where the kinds have more:
 *   "fault", "chance", "drop":    "text"
 *   "timeout", "timer", "input":  "took", the turn that came too soon, or null
 *   "order":                      "took", "before" and "later", as a reordering has; and "by_timer"
 *   "delay":                      "before", the turn that was held back, or null; "later"; and "sender" */
json_t *find_causes(const json_t *story, const json_t *reorderings, const json_t *turns, struct reader links);

#endif
