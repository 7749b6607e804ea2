#include "timetravel/guest/tasks.h"

#include "timetravel/guest/baton.h"
#include "timetravel/guest/signals.h"
#include "tracer/program/connection.h"

#include <errno.h>
#include <linux/futex.h>
#include <sys/syscall.h>

#define ID_FLAGS (CLONE_PARENT_SETTID | CLONE_CHILD_SETTID | CLONE_CHILD_CLEARTID)

/* Its id is stored by hand, as in a replay. */
static long start_thread(struct guest_thread *thread, const struct task_request *request, serve_function *first) {
  struct guest_thread *child = tb__guest_free_slot();
  if (!child)
    return -EAGAIN;
  while (child->occupied)
    TRUSTED(futex, (long)&child->occupied, FUTEX_WAIT, true);
  child->occupied = true;
  TRUSTED(rt_sigprocmask, SIG_SETMASK, (long)&(uint64_t){UINT64_MAX}, 0, sizeof(uint64_t));
  long result = tb__clone_into(request->flags & ~ID_FLAGS, child, request->thread_pointer, first);
  tb__guest_use_mask(thread, 0);
  if (result < 0)
    child->occupied = false;
  return result;
}

/* The child of vfork runs on the program's stack, over the frames of the trap. */
static long lend_stack(struct guest_thread *thread) {
  char *low = thread->stack_pointer;
  size_t size = tb__stack_pointer_in(thread->call.trap) - (uintptr_t)low;
  char *kept = memcpy(__builtin_alloca(size), low, size);
  long result = tb__kernel_call_make(&thread->call);
  memcpy(low, kept, size);
  return result;
}

static void leave_recording(struct guest_thread *thread) {
  tb__guest.is_free = true;
  thread->pending_count = 0;
  thread->timer = 0;
  tb__guest_signals_close();
  if (tb__tracing_has_descriptors()) {
    TRUSTED(close, tb__tracing.socket);
    TRUSTED(close, tb__tracing.buffers_fd);
  }
  tb__tracing.buffers = NULL;
}

long tb__guest_start_task(struct guest_thread *thread, const struct task_request *request, serve_function *first) {
  if (request->flags & CLONE_THREAD)
    return start_thread(thread, request, first);
  if (request->flags & CLONE_VM && !request->stack)
    return lend_stack(thread);
  long result = tb__kernel_call_make(&thread->call);
  if (result == 0)
    leave_recording(thread);
  tb__tracing.has_forked |= result > 0 && !(request->flags & CLONE_VM);
  return result;
}

void tb__guest_end_thread(struct guest_thread *thread) {
  pid_t *cleared_id = thread->cleared_id;
  long code = thread->call.arguments[0];
  tb__guest_signals_hand_back(thread);
  TRUSTED(rt_sigprocmask, SIG_SETMASK, (long)&(uint64_t){UINT64_MAX}, 0, sizeof(uint64_t));
  TRUSTED(set_tid_address, (long)&thread->occupied);
  TRUSTED(set_robust_list, 0, sizeof(struct robust_list_head)); /* its stack may be in other use by then */
  if (cleared_id)
    TRUSTED(futex, (long)cleared_id, FUTEX_WAKE, 1);
  tb__baton_release();
  for (;;)
    TRUSTED(exit, code);
}
