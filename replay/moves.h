/* Carries out CONTROL_RUN: replays up to a turn, and tells of those on the way. */
#ifndef REPLAY_MOVES_H
#define REPLAY_MOVES_H

#include "replay/serial.h"

/* `outputs` are the controller's standard output and error. */
void tb__move(struct serial *serial, struct reader *fields, const int outputs[2]);

/* NULL hides the program's output. */
void tb__show_output(const int outputs[2]);
void tb__flush_output(void);

#endif
