/* A turn: one actor handles one message. Live and replayed runs both go through here. */
#ifndef CORE_RUN_TURN_H
#define CORE_RUN_TURN_H

#include "core/run/methods.h"

/* Runs the turn and flushes its outbox. The envelope is left spent, for the caller to free. */
void tb__turn_run(struct worker *worker, struct actor *actor, struct envelope *envelope);

/* Aborts if the actor fails its check. */
void tb__turn_check(struct worker *worker, const struct actor *actor);

#endif
