#include "timetravel/guest/run_signals.h"

#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/signals.h"

#define FIRST_QUEUED_SIGNAL 32

static bool blocks(const struct guest_thread *thread, int number) {
  return thread->mask & SIGNAL_BIT(number) && !waits_with_own_mask(thread->call.number);
}

static bool is_from_itself(const siginfo_t *info) {
  return info->si_code <= 0 && info->si_pid == tb__guest.pid;
}

static siginfo_t *find_pending(struct guest_thread *thread, int number) {
  for (unsigned i = 0; i < thread->pending_count; i++)
    if (thread->pending[i].si_signo == number)
      return &thread->pending[i];
  return NULL;
}

/* For that thread, if it can take it. */
static void post(struct guest_thread *thread, const siginfo_t *info) {
  EACH_GUEST_THREAD(other) {
    if (!thread || !tb__guest_has_thread(thread) || (info->si_code != SI_TKILL && blocks(thread, info->si_signo)))
      thread = other;
  }
  if (thread && tb__guest_handler(info->si_signo) && thread->pending_count < PENDING_SIGNALS_MAX &&
      (info->si_signo >= FIRST_QUEUED_SIGNAL || !find_pending(thread, info->si_signo)))
    thread->pending[thread->pending_count++] = *info;
}

/* A call that was under way counts as made: its signal has come already, or is one of these. */
void tb__run_signals_begin(void) {
  EACH_GUEST_THREAD(thread) {
    thread->pending_count = 0;
    thread->free.is_made |= tb__signal_to_itself(&thread->call) != 0;
  }
  EACH_RECORD(record) {
    siginfo_t info = record->is_signal && !record->follows_sending ? tb__signal_in(record) : (siginfo_t){0};
    if (info.si_signo && is_from_itself(&info))
      post(record->thread, &info);
  }
}

void tb__run_signal_pass(const struct record *record) {
  siginfo_t info = tb__signal_in(record);
  if (!is_from_itself(&info))
    post(record->thread, &info);
}

void tb__run_signals_follow(const struct guest_thread *thread) {
  const struct kernel_call *call = &thread->call;
  bool to_thread = call->number == SYS_tgkill;
  if (!tb__signal_to_itself(call) || call->result || thread->free.is_made)
    return;
  siginfo_t info = {.si_signo = tb__signal_to_itself(call), .si_code = to_thread ? SI_TKILL : SI_USER};
  info.si_pid = tb__guest.pid;
  post(tb__guest_thread_with_id(to_thread ? (pid_t)call->arguments[1] : thread->id), &info);
}

const siginfo_t *tb__signal_for(const struct guest_thread *thread) {
  for (unsigned i = 0; i < thread->pending_count && !thread->crossing->is_urgent; i++)
    if (!blocks(thread, thread->pending[i].si_signo) && tb__guest_handler(thread->pending[i].si_signo))
      return &thread->pending[i];
  return NULL;
}

static bool forget(struct guest_thread *thread, int number) {
  siginfo_t *pending = find_pending(thread, number);
  if (pending)
    *pending = thread->pending[--thread->pending_count];
  return pending;
}

/* In the recording, the kernel may have chosen another thread; or the call that sent it may have yet to return. */
void tb__forget_signal(struct guest_thread *thread, const siginfo_t *info) {
  if (forget(thread, info->si_signo) || !is_from_itself(info))
    return;
  EACH_GUEST_THREAD(other) {
    if (info->si_code != SI_TKILL && forget(other, info->si_signo))
      return;
  }
  EACH_GUEST_THREAD(other) {
    const struct kernel_call *call = &other->call;
    if (other != thread && tb__signal_to_itself(call) == info->si_signo && !other->free.is_made &&
        (call->number == SYS_kill || (pid_t)call->arguments[1] == thread->id)) {
      other->free.is_made = true;
      return;
    }
  }
}
