/* What must be true of a free run as a whole: --always, --eventually, and the program's own tb_check_system. */
#ifndef REPLAY_EXPLORE_PROPERTIES_H
#define REPLAY_EXPLORE_PROPERTIES_H

#include "replay/condition/expression.h"
#include "replay/state/state.h"

/* In the engine, after the handover. Either may be NULL. */
void tb__properties_begin(struct serial *serial, struct expression *always, struct expression *eventually);

/* Whether there is any; the rest is only for then. */
extern bool tb__has_properties;

/* After each handler, while its actor's state is still there. */
void tb__properties_look_at(const struct actor *actor, bool stops, bool has_failed);

/* Between steps. It ends the run if one fails. */
void tb__properties_judge(void);

/* A run that reaches its bound goes on without faults and in a fair order, if that is needed to judge it: for
 * --eventually, or to get quiet. The first begins that, and says whether it is needed; the second, whether it still is.
 */
bool tb__properties_begin_settling(void);
bool tb__properties_are_unsettled(void);

/* Whether messages from outside are to wait meanwhile. */
bool tb__properties_want_quiet(void);

/* As a run ends, by itself or after settling. It fails the run if --eventually has not come true. */
void tb__properties_conclude(void);

#endif
