/* The way in for a system call of watched code, from an interposer or from a trap. */
#ifndef CORE_OUTSIDE_DISPATCH_H
#define CORE_OUTSIDE_DISPATCH_H

#include "core/outside/kernel_call.h"

/* Sets its `spec` and its `room`, before it is made or answered. */
void tb__kernel_call_prepare(struct kernel_call *call);

/* Takes a call of watched code, with the watch off, and returns its result. */
long tb__kernel_call(struct kernel_call *call);

#endif
