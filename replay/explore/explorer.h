/* The engine's commands for free runs. */
#ifndef REPLAY_EXPLORE_EXPLORER_H
#define REPLAY_EXPLORE_EXPLORER_H

#include "replay/run/serial.h"

/* Each of these sends its own answer. After the first, the engine takes only the other two. A run that is to finish
 * main calls `return_to_main`, which has tb_run return. */
void tb__explore_from(struct serial *serial, struct reader *fields, const int outputs[2], void (*return_to_main)(void));

void tb__try(struct reader *fields);
void tb__try_one(struct reader *fields);

#endif
