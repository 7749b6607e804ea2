#include "timetravel/guest/futexes.h"

#include "replay/delivery/report.h"
#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/run_clock.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>

#define MUTEX_IS_WANTED 2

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
  return waits && mutex->__data.__lock == MUTEX_IS_WANTED ? tb__guest_thread_with_id(mutex->__data.__owner) : NULL;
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

long tb__wake_others(const struct guest_thread *thread) {
  const struct kernel_call *call = &thread->call;
  if (is_waking(call))
    return wake(call->arguments[0], (int)call->arguments[2]);
  return call->number == SYS_exit ? wake((long)thread->cleared_id, 1) : 0;
}
