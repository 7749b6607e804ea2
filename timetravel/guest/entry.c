#include "timetravel/guest/entry.h"

#include <sys/syscall.h>

/* A handler may jump away and never return, so nothing of Turnback's may be under way meanwhile. */
static __attribute__((noinline)) void run_handlers(struct guest_thread *thread, struct crossing *first) {
  ucontext_t made_up = {0}, *context = first->interrupted ? first->interrupted : first->trap ? first->trap : &made_up;
  for (struct crossing last = *first; last.handler;) {
    memcpy(&context->uc_sigmask, &last.mask_after, sizeof last.mask_after);
    tb__call_handler(last.info->si_signo, last.info, context, (void *)last.handler, last.handler_stack);
    first->is_over = true;
    last = (struct crossing){SYS_rt_sigprocmask,
                             {SIG_SETMASK, (long)&context->uc_sigmask, 0, sizeof last.mask_after},
                             .is_urgent = true,
                             .outcome = CROSSING_FREE};
    if (thread->watched)
      cross(thread, &last, first->info);
    if (last.outcome == CROSSING_FREE)
      tb__trusted_syscall(last.number, last.arguments);
  }
}

/* A handler sees the context as the kernel would have left it. The C library goes by that to cancel a thread. */
static void show_outcome(const struct crossing *crossing) {
  if (crossing->outcome == CROSSING_MADE)
    tb__trapped_return(crossing->trap, crossing->result);
  else
    tb__trap_undo(crossing->trap, crossing->number);
}

/* The thread has crossed once. */
static bool finish_entering(struct guest_thread *thread, struct crossing *crossing) {
  for (;; cross(thread, crossing, crossing->info)) {
    if (crossing->trap)
      show_outcome(crossing);
    if (crossing->handler)
      run_handlers(thread, crossing);
    if (crossing->outcome != CROSSING_PUT_OFF || !thread->watched || crossing->trap)
      return crossing->outcome == CROSSING_MADE;
  }
}

bool tb__guest_enter(struct guest_thread *thread, struct crossing *crossing) {
  siginfo_t info;
  cross(thread, crossing, &info);
  return finish_entering(thread, crossing);
}

long tb__guest_finish_call(struct guest_thread *thread, struct crossing *crossing) {
  return finish_entering(thread, crossing) ? crossing->result
                                           : tb__trusted_syscall(crossing->number, crossing->arguments);
}
