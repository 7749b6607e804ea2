/* The program's side of a crossing. This runs on the program's stack, and does just the same in a replay. */
#ifndef TIMETRAVEL_GUEST_ENTRY_H
#define TIMETRAVEL_GUEST_ENTRY_H

#include "timetravel/guest/switch.h"
#include "timetravel/guest/thread.h"

#include <errno.h>

/* NULL unless this thread's calls are recorded or replayed, and it is in the program's code. */
static inline struct guest_thread *watched_thread(void) {
  struct guest_thread *thread = tb__guest_self;
  return thread && thread->watched ? thread : NULL;
}

static inline __attribute__((always_inline)) void cross(struct guest_thread *thread, struct crossing *crossing,
                                                        siginfo_t *info) {
  int error = errno;
  thread->watched = false;
  thread->crossing = crossing;
  crossing->info = info;
  tb__cross(thread, tb__guest.serve);
  errno = error;
}

/* Crosses, and runs the handlers of any signals that come before the call or after it. False if the call has not been
 * made, because recording is over or a trapped one is to come anew. A trap's context is then ready to return to. */
bool tb__guest_enter(struct guest_thread *thread, struct crossing *crossing);

long tb__guest_finish_call(struct guest_thread *thread, struct crossing *crossing);

/* The same for an interposer, which also has the call made if need be. Returns -errno on failure. It is inlined, since
 * after a system call the processor mispredicts each return. */
static inline __attribute__((always_inline)) long guest_call(struct guest_thread *thread, long number,
                                                             const long arguments[6]) {
  struct crossing crossing; /* to clear all of it would take longer; the rest is set once the thread has crossed */
  siginfo_t info;
  crossing.number = number;
  memcpy(crossing.arguments, arguments, sizeof crossing.arguments);
  crossing.trap = crossing.interrupted = NULL;
  crossing.returns_to = __builtin_return_address(0);
  crossing.is_urgent = false;
  cross(thread, &crossing, &info);
  return LIKELY(!crossing.handler && crossing.outcome == CROSSING_MADE) ? crossing.result
                                                                        : tb__guest_finish_call(thread, &crossing);
}

#endif
