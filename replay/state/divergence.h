/* Divergence reports: which turn and actor, what the trace expected, and what happened. Each halts the replay. */
#ifndef REPLAY_STATE_DIVERGENCE_H
#define REPLAY_STATE_DIVERGENCE_H

#include "replay/state/state.h"

/* Begins every report, here and in the controller: the turn, the actor's name and its id. */
#define DIVERGED_AT "the replay diverged at turn %" PRIu64 ", in %s (actor %" PRIu64 "): "

_Noreturn void tb__diverge(const struct serial *serial, const char *format, ...) PRINTF(2, 3);

/* The same, for the turn that is running. */
_Noreturn void tb__diverge_thread(const struct replay_thread *thread, const char *format, ...) PRINTF(2, 3);

/* The turn did what the format says, where the trace has `step`. */
_Noreturn void tb__diverge_in_turn(const struct replay_thread *thread, const struct entry *step, const char *format,
                                   ...) PRINTF(3, 4);

/* `found`, which may be NULL, is not the message that the trace has. */
_Noreturn void tb__diverge_on_message(const struct serial *serial, const struct envelope *found);

/* `found` is that message, but fails its checksum. */
_Noreturn void tb__diverge_on_contents(const struct serial *serial, const struct envelope *found);

_Noreturn void tb__diverge_at(const struct serial *serial, uint64_t turn, uint64_t id, const char *text);

#endif
