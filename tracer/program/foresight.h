/* Decides when a soloist's turns can be left out of the trace, because a replay will foresee them. See "A trace of
 * surprises" in docs/design.md. */
#ifndef TRACER_PROGRAM_FORESIGHT_H
#define TRACER_PROGRAM_FORESIGHT_H

#include "tracer/program/worker_log.h"

/* The most turns that one hash covers. */
#define FORESEEN_BLOCK_TURNS 64

/* The hooks of the same names. */
void tb__foresight_solo_begins(struct worker *worker);
void tb__foresight_solo_is_calm(struct worker *worker);
void tb__foresight_ends(struct worker *worker);

/* For a worker that has woken, and may have cut in on foreseen turns. */
void tb__foresight_come_after(void);

/* As a foreseen turn begins by way of the hooks: ends the last block, or else lists the actors that can run. */
void tb__foresight_begin_block(struct worker *worker, const struct actor *actor);

#endif
