/* Runs gdb on a replay. The controller is gdb's remote target, and turnback.py adds the commands that go by turns. */
#ifndef TIMETRAVEL_GDB_SESSION_H
#define TIMETRAVEL_GDB_SESSION_H

#include "timetravel/controller.h"

/* Carries out a line of `turnback debug` at that turn, and returns what it printed, for the caller to free. A command
 * that moves sets `*destination`. */
struct interpreter {
  enum status (*obey)(void *context, const char *line, uint64_t turn, uint64_t *destination, char **output);
  void *context;
};

/* The controller keeps checkpoints, and its observer can be interrupted. `arguments` end with NULL. Gives the turn in
 * which gdb left off, and its wait status. */
enum status gdb_session(struct controller *controller, struct interpreter interpreter, char *const *arguments,
                        uint64_t *turn, int *wait_status);

#endif
