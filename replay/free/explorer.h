/* The engine's commands for free runs. */
#ifndef REPLAY_FREE_EXPLORER_H
#define REPLAY_FREE_EXPLORER_H

#include "replay/serial.h"

/* After this, the engine takes only the other two. */
void tb__set_free(struct serial *serial, struct reader *fields, const int outputs[2]);

void tb__try(struct reader *fields);
void tb__try_one(struct reader *fields);

#endif
