/* A guest's signals, and the traps that bring its system calls.
 *
 * The kernel's handlers are Turnback's. A fault goes on to the program's handler at once, as it will in a replay. Any
 * other signal is kept *pending* until the thread crosses, and a turn then begins with its handler. */
#ifndef TIMETRAVEL_GUEST_SIGNALS_H
#define TIMETRAVEL_GUEST_SIGNALS_H

#include "timetravel/guest/thread.h"

#define SIGNAL_BIT(number) (UINT64_C(1) << ((number)-1))

/* At the start; and in a replay, whose engine has installed handlers of its own. */
void tb__guest_signals_open(void);
void tb__guest_signals_reclaim(void);
/* Gives the kernel the program's own handlers. */
void tb__guest_signals_close(void);

/* Has the calls of this kernel thread trapped whenever that thread is watched. */
bool tb__guest_trap(struct guest_thread *thread);
/* Has the kernel block what the program has, and then some. */
void tb__guest_use_mask(const struct guest_thread *thread, uint64_t more);

/* Carries out rt_sigaction or rt_sigprocmask. */
long tb__guest_set_action(const long arguments[6]);
long tb__guest_set_mask(struct guest_thread *thread, const long arguments[6]);

/* The pending signal that is to be handled now, or 0. Those that no longer can be go back to the kernel. */
int tb__guest_signal_due(struct guest_thread *thread, bool ignores_mask);
bool tb__guest_signal_restarts(int number);
/* Takes that signal, and hands back the others; or hands back all. Every signal is blocked then. */
void tb__guest_signal_take(struct guest_thread *thread, siginfo_t *info);
void tb__guest_signals_hand_back(struct guest_thread *thread);

/* Has the thread run the program's handler once it has crossed back. */
void tb__guest_deliver(struct guest_thread *thread, const siginfo_t *info);
handler_function *tb__guest_handler(int number);

/* The signal with which the thread's call is about to end the process as a crash, or 0. */
int tb__guest_fatal_signal(const struct guest_thread *thread);
/* Has the kernel take the default action on it. */
void tb__guest_signal_default(int number);

#endif
