/* Writes turns and actors as the fields of control records. */
#ifndef REPLAY_DESCRIBE_H
#define REPLAY_DESCRIBE_H

#include "replay/serial.h"

/* The prepared turn. */
void tb__describe_turn(struct writer *out, const struct serial *serial);

/* An actor that has `inspect` or `check`. */
void tb__describe_actor(struct writer *out, const struct actor *actor);

#endif
