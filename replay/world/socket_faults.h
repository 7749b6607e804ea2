/* Faults of the network, in the system calls that a free run's turns make on sockets of their own. */
#ifndef REPLAY_WORLD_SOCKET_FAULTS_H
#define REPLAY_WORLD_SOCKET_FAULTS_H

#include "core/outside/kernel_call.h"

/* Before the recording is asked. Returns true if the call has its result: it meets a fault, or its socket has. */
bool tb__socket_fault(struct kernel_call *call);

/* After the call has had its recorded answer. It may then keep a part of what was read for the next call. */
void tb__socket_fault_after(struct kernel_call *call);

#endif
