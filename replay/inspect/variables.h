/* Shows a guest's global variables as `inspect` would, by the controller's description of them. */
#ifndef REPLAY_INSPECT_VARIABLES_H
#define REPLAY_INSPECT_VARIABLES_H

#include "core/actor/actor.h"
#include "tracer/format/wire.h"

/* Shows the next variable of a description. */
void tb__variable_show(struct reader *description, tb_inspector *out);

/* An actor that has no turns, and whose `inspect` shows all of them. The description must last. */
const struct actor *tb__variables_as_actor(struct reader description);

#endif
