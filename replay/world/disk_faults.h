/* Faults of the disk, in a free run's calls on the copy of the files. */
#ifndef REPLAY_WORLD_DISK_FAULTS_H
#define REPLAY_WORLD_DISK_FAULTS_H

#include "core/outside/kernel_call.h"

#include <turnback.h>

/* Returns true if the call has met one, and has its result. */
bool tb__disk_fault(struct kernel_call *call);

/* The same for tb_file_read and its like, with errno. */
bool tb__disk_fault_wrapped(const tb_syscall *call, tb_io *io, int64_t *value);

#endif
