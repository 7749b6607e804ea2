#include "timetravel/guest/futexes.h"

#include "replay/delivery/report.h"
#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/run_clock.h"
#include "timetravel/guest/signals.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>

#define MUTEX_IS_WANTED 2

static struct guest_thread *thread_with_id(long id) {
  EACH_GUEST_THREAD(thread) {
    if (thread->id == (pid_t)id)
      return thread;
  }
  return NULL;
}

/* ---- Futexes ---- */

static bool is_waking(const struct kernel_call *call) {
  int operation = (int)call->arguments[1] & FUTEX_CMD_MASK;
  return call->number == SYS_futex && (operation == FUTEX_WAKE || operation == FUTEX_WAKE_BITSET);
}

bool tb__answer_futex(struct guest_thread *thread) {
  struct kernel_call *call = &thread->call;
  if (!awaits_futex(call) && !is_waking(call))
    tb__run_end(VERDICT_LEFT, "uses a futex in a way that free runs do not know");
  if (is_waking(call) || thread->free.is_woken)
    call->result = 0;
  else if (*(const uint32_t *)to_pointer(call->arguments[0]) != (uint32_t)call->arguments[2])
    call->result = -EAGAIN;
  else if (thread->free.deadline <= tb__run_clock.now)
    call->result = -ETIMEDOUT;
  else
    return false;
  return true;
}

static long wake(long address, int most) {
  long count = 0;
  EACH_GUEST_THREAD(thread) {
    if (count < most && awaits_futex(&thread->call) && thread->call.arguments[0] == address && !thread->free.is_woken)
      count += thread->free.is_woken = true;
  }
  return count;
}

/* The C library keeps the holder's id in a mutex. */
static const struct guest_thread *holder_for(const struct guest_thread *thread) {
  const long *arguments = thread->call.arguments;
  const pthread_mutex_t *mutex = to_pointer(arguments[0]);
  bool waits = thread->call.number == SYS_futex && (int)arguments[1] == FUTEX_WAIT_PRIVATE &&
               (int)arguments[2] == MUTEX_IS_WANTED && !arguments[3] && !thread->free.is_woken;
  return waits && mutex->__data.__lock == MUTEX_IS_WANTED ? thread_with_id(mutex->__data.__owner) : NULL;
}

void tb__check_for_deadlock(const struct guest_thread *thread) {
  const struct guest_thread *holder = holder_for(thread), *each = holder;
  for (unsigned steps = 0; each && each != thread && steps < tb__guest.slot_count; steps++)
    each = holder_for(each);
  if (each != thread || !holder)
    return;
  tb__report->ending = ENDING_QUIET;
  tb__report->message = "";
  if (holder == thread)
    tb__run_end(VERDICT_STALLED, "%s waits for a mutex that it holds itself", actor_name(thread->actor));
  tb__run_end(VERDICT_STALLED, "%s (#%" PRIu64 ") waits for a mutex that %s (#%" PRIu64 ") holds",
              actor_name(thread->actor), actor_id(thread->actor), actor_name(holder->actor), actor_id(holder->actor));
}

/* ---- Signals ---- */

static bool blocks(const struct guest_thread *thread, int number) {
  return thread->mask & SIGNAL_BIT(number) && !waits_with_own_mask(thread->call.number);
}

void tb__post_signal(struct guest_thread *thread, const siginfo_t *info) {
  EACH_GUEST_THREAD(other) {
    if (!thread || !tb__guest_has_thread(thread) || (info->si_code != SI_TKILL && blocks(thread, info->si_signo)))
      thread = other;
  }
  if (thread && tb__guest_handler(info->si_signo) && thread->pending_count < PENDING_SIGNALS_MAX)
    thread->pending[thread->pending_count++] = *info;
}

const siginfo_t *tb__signal_for(const struct guest_thread *thread) {
  for (unsigned i = 0; i < thread->pending_count && !thread->crossing->is_urgent; i++)
    if (!blocks(thread, thread->pending[i].si_signo) && tb__guest_handler(thread->pending[i].si_signo))
      return &thread->pending[i];
  return NULL;
}

void tb__forget_signal(struct guest_thread *thread, int number) {
  for (unsigned i = 0; i < thread->pending_count; i++)
    if (thread->pending[i].si_signo == number) {
      thread->pending[i] = thread->pending[--thread->pending_count];
      return;
    }
}

long tb__wake_others(const struct guest_thread *thread) {
  const struct kernel_call *call = &thread->call;
  const long *arguments = call->arguments;
  bool to_thread = call->number == SYS_tgkill;
  if (is_waking(call))
    return wake(arguments[0], (int)arguments[2]);
  if (call->number == SYS_exit)
    return wake((long)thread->cleared_id, 1);
  if ((!to_thread && call->number != SYS_kill) || (pid_t)arguments[0] != tb__guest.pid || call->result)
    return 0;
  siginfo_t info = {.si_signo = (int)arguments[1 + to_thread], .si_code = to_thread ? SI_TKILL : SI_USER};
  info.si_pid = tb__guest.pid;
  tb__post_signal(thread_with_id(to_thread ? arguments[1] : thread->id), &info);
  return 0;
}
