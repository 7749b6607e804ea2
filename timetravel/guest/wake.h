/* What has woken a guest's thread. That is the message of its turn, and gives the turn its name. */
#ifndef TIMETRAVEL_GUEST_WAKE_H
#define TIMETRAVEL_GUEST_WAKE_H

#include "core/outside/kernel_call.h"

#include <turnback.h>

/* Snapshots come only between turns, so a thread that never waits has its turns cut. */
#define CALLS_A_TURN 1024

/* This is stored in the trace. */
struct wake {
  uint16_t call;              /* its number */
  uint8_t is_made : 1;        /* if so, it is the turn's first detail; otherwise it is put off until after the signal */
  uint8_t stops_at_locks : 1; /* the thread crosses at each, as in a free run */
  uint8_t signal;             /* or 0. Its siginfo_t is the next detail. */
  int32_t fd;                 /* that is ready, or that the call is on; or -1 */
  int32_t result;             /* of the call */
  uint32_t readiness;         /* of `fd`, as poll has it */
};

/* Its name is that of the latest wake to be named. */
extern tb_message tb__wake_message __attribute__((visibility("hidden")));

/* Whether the call, as a rule, waits for something else to happen. A turn ends before such a one. */
bool tb__call_may_wait(const struct kernel_call *call);

/* For a call that has been made. */
struct wake tb__wake_by(const struct kernel_call *call);
void tb__wake_name(const struct wake *wake);

#endif
