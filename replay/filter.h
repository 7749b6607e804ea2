/* The two seccomp programs of the seal. */
#ifndef REPLAY_FILTER_H
#define REPLAY_FILTER_H

#include "core/base.h"

#include <sys/types.h>

/* These return false, with errno set, on failure. `self` is the only process that may be signalled without a trap, or 0
 * before exec, when there is no handler yet for any trap. */
bool tb__install_outer_filter(pid_t self);
bool tb__install_inner_filter(void);

/* NULL for a call that the filters do not know. */
const char *tb__syscall_name(long number);

#endif
