/* The seal: seccomp filters that keep a replay from touching the world, and that notice I/O in a turn.
 *
 * The outer filter covers the whole process and its children. It lets them compute and read, and refuses the rest. So
 * that `main` gets as far as it did when recorded, the usual ways to change the world seem to work, and do nothing.
 * The inner filter covers the thread that runs turns, where reading is a fault as well. */
#ifndef REPLAY_SEAL_H
#define REPLAY_SEAL_H

#include "core/status.h"

/* For the controller's child, just before exec, so that no library's constructor runs unsealed. False, with errno set,
 * on failure. */
bool tb__seal_before_exec(void);

/* Installs the outer filter, once. Standard input must be /dev/null, open for reading and writing. */
void tb__seal_process(void);

/* A descriptor of /dev/null, which a sealed process can no longer open for writing. */
int tb__seal_nowhere(void);

/* Installs the inner filter on this thread. `report` gets the name of an unrecorded call in a turn, and must not
 * return. */
void tb__seal_turns(void (*report)(const char *call));
void tb__seal_report_to(void (*report)(const char *call));

#endif
