/* How a soloist works off its queue. */
#ifndef CORE_RUN_SOLO_LOOP_H
#define CORE_RUN_SOLO_LOOP_H

#include "core/actor/actor.h"

/* Runs turns until the worker has had about so many, or there is a surprise or no work. Gives an actor that is to be
 * run on in the usual way, if there is one. */
struct actor *tb__solo_run(struct worker *worker, uint64_t until);

#endif
