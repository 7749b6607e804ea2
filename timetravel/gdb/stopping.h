/* Stops a process that runs under PTRACE_SEIZE. Each function returns its wait status. */
#ifndef TIMETRAVEL_GDB_STOPPING_H
#define TIMETRAVEL_GDB_STOPPING_H

#include <sys/types.h>

/* It may stop at a signal, which is lost unless the caller passes it on. */
int stop_now(pid_t pid);

/* Passes each such signal on. A replay's own system calls raise one, so it may meet one at any time. */
int stop_between_signals(pid_t pid);

#endif
