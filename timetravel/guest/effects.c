#include "timetravel/guest/effects.h"

#include "core/memory/shared_mappings.h"
#include "core/outside/dispatch.h"
#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/descriptors.h"
#include "timetravel/guest/fork_advice.h"
#include "timetravel/guest/signals.h"
#include "timetravel/guest/switch.h"

#include <errno.h>
#include <linux/futex.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>

#define HANDLER_DEPTH_MAX ((uintptr_t)4 << 20)
#define LENT_BYTES 512 /* the C library has more than that above any caller */

/* The table leaves these to the process, since a run of actors does not record them. */
static void describe_local_call(struct kernel_call *call) {
  static const struct argument_spec word = {ARGUMENT_STRUCT, sizeof(uint32_t)}, pointer = {ARGUMENT_POINTER},
                                    number = {ARGUMENT_INT}, size = {ARGUMENT_LONG};
  struct argument_spec *arguments = call->spec.arguments;
  int operation = (int)call->arguments[1] & FUTEX_CMD_MASK;
  switch (call->number) {
  case SYS_futex:
    arguments[0] = operation >= FUTEX_LOCK_PI && operation <= FUTEX_TRYLOCK_PI ? word : pointer;
    arguments[1] = arguments[2] = number;
    arguments[4] = operation == FUTEX_WAKE_OP ? word : arguments[4];
    return;
  case SYS_sigaltstack:
    arguments[0] = pointer;
    arguments[1] = (struct argument_spec){ARGUMENT_STRUCT, sizeof(stack_t)};
    return;
  case SYS_munmap:
  case SYS_mprotect:
  case SYS_madvise:
    arguments[0] = pointer;
    arguments[1] = size;
    arguments[2] = call->number == SYS_munmap ? arguments[2] : number;
    return;
  case SYS_exit:
  case SYS_exit_group:
  case SYS_rt_sigaction:
  case SYS_rt_sigprocmask:
    arguments[0] = number;
    return;
  case SYS_brk:
    arguments[0] = pointer;
    return;
  default:
    return;
  }
}

/* A handler may return, or jump away. Then the stack has moved above its frames, or has overwritten them. */
static bool has_left_handler(const struct guest_thread *thread) {
  const struct crossing *fault = thread->fault.crossing;
  return (uintptr_t)fault - (uintptr_t)thread->stack_pointer > HANDLER_DEPTH_MAX || fault->number != GUEST_FAULT ||
         fault->is_over;
}

/* A handler may return in order that the instruction faults again, fatally. That is still the same crash. So the fault
 * is remembered over the crossing that ends the handler. */
static __attribute__((noinline)) void follow_faults(struct guest_thread *thread) {
  const struct crossing *crossing = thread->crossing;
  struct fault last = thread->fault;
  if (last.crossing && !has_left_handler(thread))
    return;
  thread->fault = (struct fault){0};
  if (crossing->number == GUEST_FAULT) {
    uintptr_t code = tb__program_counter_in(crossing->interrupted);
    thread->fault = (struct fault){crossing, code, (int)crossing->arguments[0], code == last.code ? last.turn : 0};
  } else if (last.crossing && crossing->is_urgent) {
    thread->fault = (struct fault){.code = last.code, .turn = last.turn};
  }
}

void tb__guest_crossed(struct guest_thread *thread) {
  struct crossing *crossing = thread->crossing;
  struct kernel_call *call = &thread->call;
  if (UNLIKELY(thread->fault.crossing || thread->fault.code || crossing->number == GUEST_FAULT))
    follow_faults(thread);
  thread->float_modes = float_modes_here();
  crossing->outcome = CROSSING_MADE;
  crossing->handler = NULL;
  call->number = crossing->number;
  memcpy(call->arguments, crossing->arguments, sizeof call->arguments);
  call->trap = crossing->trap;
  call->result = call->room = 0;
  tb__kernel_call_prepare(call);
  const struct descriptor *descriptor = moves_data(call->number) ? tb__descriptor(call->arguments[0]) : NULL;
  thread->end.peer = 0;
  if (descriptor && UNLIKELY(descriptor->peer) && descriptor->kind != DESCRIPTOR_CLOSED)
    thread->end = *descriptor;
  if (call->number == SYS_close || call->number == SYS_close_range)
    tb__descriptors_close(call);
  if (UNLIKELY(call->spec.traits & CALL_LOCAL))
    describe_local_call(call);
  if (UNLIKELY(call->number >= GUEST_START))
    call->spec.traits = 0;
}

bool tb__guest_make_in_process(struct guest_thread *thread) {
  struct kernel_call *call = &thread->call;
  switch (call->number) {
  case SYS_rt_sigaction:
    call->result = tb__guest_set_action(call->arguments);
    return true;
  case SYS_rt_sigprocmask:
    call->result = tb__guest_set_mask(thread, call->arguments);
    return true;
  case SYS_munmap:
    tb__shared_mappings_remove(to_pointer(call->arguments[0]), (size_t)call->arguments[1]);
    __attribute__((fallthrough));
  case SYS_mprotect:
    call->result = tb__trusted_syscall(call->number, call->arguments);
    return true;
  case SYS_madvise:
    call->result = tb__give_advice(call);
    return true;
  default:
    return false;
  }
}

static void rename_by_pointer(const void *thread_pointer, const char *name) {
  EACH_GUEST_THREAD(thread) {
    if (thread->thread_pointer == thread_pointer)
      tb__guest_thread_rename(thread, name);
  }
}

/* The return from a trap sets the stack for handlers too. */
static void follow_handler_stack(struct guest_thread *thread, const stack_t *given) {
  if (!given)
    return;
  thread->handler_stack = *given;
  if (thread->call.trap)
    thread->call.trap->uc_stack = *given;
}

static bool passes_descriptors(const struct kernel_call *call) {
  const struct cmsghdr *first = CMSG_FIRSTHDR((const struct msghdr *)to_pointer(call->arguments[1]));
  return first && first->cmsg_level == SOL_SOCKET;
}

void tb__guest_follow_call(struct guest_thread *thread) {
  const struct kernel_call *call = &thread->call;
  const long *arguments = call->arguments;
  struct task_request request;
  thread->crossing->result = call->result;
  if (has_failed(call->result))
    return;
  if (UNLIKELY(!tb__guest.has_served))
    tb__guest.has_served =
        is_accepting(call->number) || (is_receiving(call->number) && tb__descriptor(arguments[0])->has_clients);
  tb__descriptors.sharings += UNLIKELY(call->number == SYS_sendmsg) && passes_descriptors(call);
  if (moves_data(call->number))
    return UNLIKELY(thread->end.peer) ? tb__descriptors_count(&thread->end, call) : (void)0;
  switch (call->number) {
  case SYS_clock_gettime:
    if ((unsigned)arguments[0] < COUNT(tb__guest.clocks))
      tb__guest.clocks[(unsigned)arguments[0]] = nanoseconds_at(arguments[1]);
    return;
  case SYS_clone:
  case SYS_clone3:
  case SYS_fork:
  case SYS_vfork:
    if (tb__task_request(call, &request) && request.flags & CLONE_THREAD)
      tb__guest_thread_begins(thread, &request);
    else
      tb__descriptors.sharings++;
    return;
  case SYS_exit:
    return tb__guest_thread_ends(thread);
  case SYS_set_tid_address:
    thread->cleared_id = to_pointer(arguments[0]);
    return;
  case SYS_set_robust_list:
    thread->robust_list = to_pointer(arguments[0]);
    return;
  case SYS_setsockopt:
    tb__guest.has_tuned_waits |=
        (int)arguments[1] == SOL_SOCKET && ((int)arguments[2] == SO_RCVTIMEO || (int)arguments[2] == SO_RCVLOWAT);
    return;
  case SYS_sigaltstack:
    return follow_handler_stack(thread, to_pointer(arguments[0]));
  case SYS_brk:
    tb__guest.heap_end = (uintptr_t)call->result;
    return;
  case SYS_prctl:
    return (int)arguments[0] == PR_SET_NAME ? tb__guest_thread_rename(thread, to_pointer(arguments[1])) : (void)0;
  case GUEST_RENAME:
    return rename_by_pointer(to_pointer(arguments[0]), to_pointer(arguments[1]));
  case GUEST_FAULT:
    return tb__guest_deliver(thread, to_pointer(arguments[1]));
  default:
    return tb__descriptors_follow(call);
  }
}

void tb__guest_each_lent(const struct guest_thread *thread, visit_bytes *visit, void *context) {
  struct task_request request;
  if (thread->call.result > 0 && thread->call.trap && tb__task_request(&thread->call, &request) &&
      (request.flags & (CLONE_VM | CLONE_THREAD)) == CLONE_VM)
    visit(context, to_pointer(tb__stack_pointer_in(thread->call.trap)), LENT_BYTES);
}
