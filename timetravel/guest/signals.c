#include "timetravel/guest/signals.h"

#include "core/outside/own_calls.h"
#include "timetravel/guest/entry.h"
#include "timetravel/guest/switch.h"
#include "tracer/format/buffers.h"

#include <errno.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define FLAG_RESTORER 0x04000000
#define CODE_USER_DISPATCH 2
#define UNBLOCKABLE (SIGNAL_BIT(SIGKILL) | SIGNAL_BIT(SIGSTOP))
#define KEPT_FLAGS (SA_NOCLDSTOP | SA_NOCLDWAIT)
/* How long a signal waits for a thread that computes, and makes no call. */
#define SIGNAL_PATIENCE (250 * MILLISECOND)

/* As the kernel takes it. */
struct action {
  handler_function *handler;
  unsigned long flags;
  void (*restorer)(void);
  uint64_t mask;
};

/* What the program has asked for. It is written with the baton; a handler that races with that may see either. */
static struct action wanted[NSIG];
static handler_function *engines_handler; /* of SIGSYS, in a replay */

static bool is_function(handler_function *handler) {
  return (uintptr_t)handler > (uintptr_t)SIG_IGN;
}

static bool is_fault(int number) {
  return number == SIGSEGV || number == SIGBUS || number == SIGFPE || number == SIGILL || number == SIGTRAP;
}

static uint64_t *mask_in(ucontext_t *context) {
  return (uint64_t *)&context->uc_sigmask;
}

static long install(int number, const struct action *action, struct action *before) {
  return TRUSTED(rt_sigaction, number, (long)action, (long)before, sizeof action->mask);
}

void tb__guest_signal_default(int number) {
  install(number, &(struct action){0}, NULL);
}

/* One that was for the whole process may go to any thread. Only the first thread can say who had sent it. */
static void send_again(const siginfo_t *info, bool to_thread) {
  long pid = TRUSTED(getpid, 0);
  if (to_thread || info->si_code == SI_TKILL)
    TRUSTED(rt_tgsigqueueinfo, pid, TRUSTED(gettid, 0), info->si_signo, (long)info);
  else if (TRUSTED(rt_sigqueueinfo, pid, info->si_signo, (long)info) < 0)
    TRUSTED(kill, pid, info->si_signo);
}

/* The signal comes again once this handler has returned, and meets the program's own action. */
static void pass_on(int number, siginfo_t *info, ucontext_t *context) {
  if (number == SIGSYS && is_function(wanted[number].handler))
    return wanted[number].handler(number, info, context);
  if (number == SIGSYS && wanted[number].handler)
    return;
  install(number, &wanted[number], NULL);
  TRUSTED(rt_sigprocmask, SIG_BLOCK, (long)&(uint64_t){SIGNAL_BIT(number)}, 0, sizeof(uint64_t));
  send_again(info, true);
}

static void start_timer(struct guest_thread *thread) {
  struct sigevent event = {.sigev_value.sival_ptr = thread, .sigev_signo = SIGSYS, .sigev_notify = SIGEV_THREAD_ID};
  struct itimerspec period = {to_timespec(SIGNAL_PATIENCE), to_timespec(SIGNAL_PATIENCE)};
  int timer = 0;
  event._sigev_un._tid = thread->id;
  if (thread->timer || TRUSTED(timer_create, CLOCK_MONOTONIC, (long)&event, (long)&timer) < 0)
    return;
  thread->timer = timer + 1;
  TRUSTED(timer_settime, timer, 0, (long)&period);
}

/* It stays blocked meanwhile, so that the kernel keeps any more of its kind. */
static void keep_pending(struct guest_thread *thread, const siginfo_t *info, ucontext_t *context) {
  unsigned place = thread->pending_count++;
  if (place < PENDING_SIGNALS_MAX)
    thread->pending[place] = *info;
  *mask_in(context) |= is_fault(info->si_signo) || info->si_signo == SIGSYS ? 0 : SIGNAL_BIT(info->si_signo);
  tb__call_interrupt(context);
  start_timer(thread);
}

static void enter_from_handler(struct guest_thread *thread, struct crossing *crossing, ucontext_t *context) {
  *mask_in(context) = thread->mask;
  tb__guest_enter(thread, crossing);
  *mask_in(context) = thread->watched ? thread->mask & ~SIGNAL_BIT(SIGSYS) : *mask_in(context);
}

/* The program may have been inside Turnback's code, with a bad pointer. It then goes on as if unrecorded. */
static void take_fault(int number, siginfo_t *info, ucontext_t *context) {
  struct guest_thread *thread = watched_thread();
  struct crossing crossing = {GUEST_FAULT, {number, (long)info}, .interrupted = context, .is_urgent = true};
  if (thread)
    enter_from_handler(thread, &crossing, context);
  if (!crossing.handler)
    pass_on(number, info, context);
}

static void on_signal(int number, siginfo_t *info, void *context) {
  struct guest_thread *thread = tb__guest_self;
  if (is_fault(number) && info->si_code > 0)
    take_fault(number, info, context);
  else if (!thread || tb__guest.is_free || !is_function(wanted[number].handler) || TRUSTED(getpid, 0) != tb__guest.pid)
    pass_on(number, info, context);
  else
    keep_pending(thread, info, context);
}

static void take_trap(long number, ucontext_t *context) {
  struct guest_thread *thread = watched_thread();
  struct crossing crossing = {number, .trap = context, .returns_to = tb__trapped_address(context)};
  tb__trapped_arguments(context, crossing.arguments);
  if (!thread)
    tb__trap_undo(context, number);
  else if (number == SYS_rt_sigreturn)
    tb__trapped_sigreturn(context);
  else
    enter_from_handler(thread, &crossing, context);
}

static void take_timer(struct guest_thread *thread, ucontext_t *context) {
  if (thread->watched && thread->pending_count && !tb__is_on_own_stack(thread, tb__stack_pointer_in(context)))
    enter_from_handler(thread, &(struct crossing){GUEST_OVERDUE, .interrupted = context}, context);
  else if (tb__guest.is_free && thread->timer)
    tb__guest_signals_hand_back(thread);
}

static void take_nudge(struct guest_thread *thread, ucontext_t *context) {
  thread->is_nudged = !thread->watched;
  tb__call_interrupt(context);
}

static void on_sigsys(int number, siginfo_t *info, void *context) {
  if (info->si_code == CODE_USER_DISPATCH)
    take_trap(info->si_syscall, context);
  else if (engines_handler)
    engines_handler(number, info, context);
  else if (info->si_code == SI_TIMER && tb__guest_self && info->si_value.sival_ptr == tb__guest_self)
    take_timer(tb__guest_self, context);
  else if (info->si_code == SI_QUEUE && info->si_value.sival_int == NUDGE_VALUE && tb__guest_self)
    take_nudge(tb__guest_self, context);
  else
    on_signal(number, info, context);
}

/* A signal must interrupt any call, so that its handler can run. The program's code runs inside the handlers of faults
 * and traps, so those block nothing. Only a fault may use the stack for handlers: once a thread has crossed, the kernel
 * cannot tell that a handler is under way there. */
static long install_ours(int number) {
  const struct action *action = &wanted[number];
  unsigned long flags = SA_SIGINFO | FLAG_RESTORER;
  if (number == SIGSYS)
    return install(number, &(struct action){on_sigsys, flags | SA_NODEFER | SA_RESTART, tb__sigaction_return}, NULL);
  flags |= action->flags & KEPT_FLAGS;
  if (is_fault(number) && (uintptr_t)action->handler != (uintptr_t)SIG_IGN)
    return install(number,
                   &(struct action){on_signal, flags | SA_NODEFER | (action->flags & SA_ONSTACK), tb__sigaction_return},
                   NULL);
  if (is_function(action->handler))
    return install(number, &(struct action){on_signal, flags, tb__sigaction_return, ~SIGNAL_BIT(SIGSYS)}, NULL);
  return install(number, action, NULL);
}

void tb__guest_signals_open(void) {
  for (int number = 1; number < NSIG; number++) {
    install(number, NULL, &wanted[number]);
    install_ours(number);
  }
}

void tb__guest_signals_reclaim(void) {
  struct action engines;
  install(SIGSYS, NULL, &engines);
  engines_handler = engines.handler;
  for (int number = 1; number < NSIG; number++)
    if (is_fault(number) || number == SIGSYS)
      install_ours(number);
    else if (is_function(wanted[number].handler))
      tb__guest_signal_default(number);
}

/* A trap may still be on its way, unless this is a child. */
void tb__guest_signals_close(void) {
  for (int number = 1; number < NSIG; number++)
    if (number != SIGSYS || TRUSTED(getpid, 0) != tb__guest.pid)
      install(number, &wanted[number], NULL);
}

/* A replay's engine may have put a handler of its own in place of ours. */
static long update(int number) {
  struct action present;
  if (engines_handler && (!is_fault(number) || install(number, NULL, &present) < 0 ||
                          (is_function(present.handler) && present.handler != on_signal)))
    return 0;
  return install_ours(number);
}

long tb__guest_set_action(const long arguments[6]) {
  int number = (int)arguments[0];
  const struct action *given = to_pointer(arguments[1]);
  struct action *shown = to_pointer(arguments[2]);
  if (arguments[3] != sizeof given->mask || number < 1 || number >= NSIG || (given && SIGNAL_BIT(number) & UNBLOCKABLE))
    return -EINVAL;
  struct action before = wanted[number];
  if (given) {
    wanted[number] = *given;
    update(number);
  }
  if (shown)
    *shown = before;
  return 0;
}

bool tb__guest_trap(struct guest_thread *thread) {
  return TRUSTED(prctl, PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, (long)tb__trusted_start,
                 tb__trusted_end - tb__trusted_start, (long)&thread->watched) == 0;
}

void tb__guest_use_mask(const struct guest_thread *thread, uint64_t more) {
  uint64_t mask = (thread->mask | more) & ~SIGNAL_BIT(SIGSYS);
  TRUSTED(rt_sigprocmask, SIG_SETMASK, (long)&mask, 0, sizeof mask);
}

long tb__guest_set_mask(struct guest_thread *thread, const long arguments[6]) {
  const uint64_t *set = to_pointer(arguments[1]);
  uint64_t *shown = to_pointer(arguments[2]), before = thread->mask;
  int how = (int)arguments[0];
  if (arguments[3] != sizeof before || (set && how != SIG_BLOCK && how != SIG_UNBLOCK && how != SIG_SETMASK))
    return tb__trusted_syscall(SYS_rt_sigprocmask, arguments); /* it fails; some programs test pointers so */
  if (set) {
    thread->mask = (how == SIG_BLOCK ? before | *set : how == SIG_UNBLOCK ? before & ~*set : *set) & ~UNBLOCKABLE;
    tb__guest_use_mask(thread, 0);
  }
  if (shown)
    *shown = before;
  return 0;
}

static void hand_back_from(struct guest_thread *thread, unsigned first) {
  tb__guest_use_mask(thread, UINT64_MAX);
  for (unsigned i = first; i < smaller(thread->pending_count, PENDING_SIGNALS_MAX); i++)
    send_again(&thread->pending[i], false);
  thread->pending_count = 0;
  int timer = atomic_exchange(&thread->timer, 0);
  if (timer)
    TRUSTED(timer_delete, timer - 1);
}

void tb__guest_signals_hand_back(struct guest_thread *thread) {
  hand_back_from(thread, 0);
}

void tb__guest_signal_take(struct guest_thread *thread, siginfo_t *info) {
  *info = thread->pending[0];
  hand_back_from(thread, 1);
}

int tb__guest_signal_due(struct guest_thread *thread, bool ignores_mask) {
  while (thread->pending_count) {
    int number = thread->pending[0].si_signo;
    if (is_function(wanted[number].handler) &&
        (ignores_mask || number == SIGSYS || !(thread->mask & SIGNAL_BIT(number))))
      return number;
    hand_back_from(thread, 0);
    tb__guest_use_mask(thread, 0);
    ignores_mask = false;
  }
  return 0;
}

bool tb__guest_signal_restarts(int number) {
  return wanted[number].flags & SA_RESTART;
}

handler_function *tb__guest_handler(int number) {
  return number > 0 && number < NSIG && is_function(wanted[number].handler) ? wanted[number].handler : NULL;
}

void tb__guest_deliver(struct guest_thread *thread, const siginfo_t *info) {
  struct crossing *crossing = thread->crossing;
  int number = info->si_signo;
  if (!(crossing->handler = tb__guest_handler(number)))
    return;
  *crossing->info = *info;
  crossing->mask_after = thread->mask;
  const stack_t *stack = &thread->handler_stack;
  bool changes_stack =
      wanted[number].flags & SA_ONSTACK && !(stack->ss_flags & SS_DISABLE) && !is_on_handler_stack(thread);
  crossing->handler_stack = changes_stack ? (char *)stack->ss_sp + stack->ss_size : NULL;
  thread->mask |= (wanted[number].mask | (wanted[number].flags & SA_NODEFER ? 0 : SIGNAL_BIT(number))) & ~UNBLOCKABLE;
  if (wanted[number].flags & SA_RESETHAND) {
    wanted[number].handler = NULL;
    update(number);
  }
  tb__guest_use_mask(thread, 0);
}

int tb__guest_fatal_signal(const struct guest_thread *thread) {
  const long *arguments = thread->call.arguments;
  long call = thread->call.number;
  int number = (int)arguments[call == SYS_tgkill ? 2 : call == GUEST_FAULT ? 0 : 1];
  if ((!is_fault(number) && number != SIGABRT) || is_function(wanted[number].handler))
    return 0;
  bool is_to_itself = (call == SYS_kill && (pid_t)arguments[0] == tb__guest.pid) ||
                      (call == SYS_tgkill && (pid_t)arguments[1] == thread->id) ||
                      (call == SYS_tkill && (pid_t)arguments[0] == thread->id);
  bool arrives = !wanted[number].handler && !(thread->mask & SIGNAL_BIT(number));
  return call == GUEST_FAULT || (is_to_itself && arrives) ? number : 0;
}
