#include "timetravel/guest/recording.h"

#include "timetravel/guest/baton.h"
#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/effects.h"
#include "timetravel/guest/hazards.h"
#include "timetravel/guest/signals.h"
#include "timetravel/guest/tasks.h"
#include "timetravel/guest/turns.h"
#include "timetravel/guest/wrappers.h"
#include "tracer/program/connection.h"
#include "tracer/program/mappings.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#define NUDGE_PATIENCE (100 * MILLISECOND) /* in case the recorder has died */

int (*tb__kernels_clock)(clockid_t clock, struct timespec *now);

/* ---- The baton ---- */

static void note_wresting(void) {
  if (tb__guest.is_free)
    return;
  tb__tracing_warn("a thread has run for long with no system call while another waited, so the two were let run side "
                   "by side, unrecorded. Recorded threads take turns, and change only at calls");
  tb__guest_lose_track();
}

static void take_baton(struct guest_thread *thread) {
  if (UNLIKELY(tb__baton_take(thread)))
    note_wresting();
}

/* Until there has been a second thread, the baton stays with the first. */
static bool is_alone(void) {
  return tb__guest.slot_count == 1;
}

static void cross_back(struct guest_thread *thread) {
  if (UNLIKELY(tb__guest.is_free)) {
    tb__baton_release();
    tb__guest_signals_hand_back(thread);
    tb__guest_use_mask(thread, 0);
    return;
  }
  thread->watched = true;
  if (!is_alone())
    tb__baton_carry(thread);
}

/* ---- The trace ---- */

static void write_call(struct guest_thread *thread) {
  struct worker_log *log = tb__guest_turns.log;
  const struct kernel_call *call = &thread->call;
  tb__kernel_call_encode(call, 0, tb__detail_add, log);
  if (call->number == SYS_mmap || call->number == SYS_mremap)
    tb__mapping_record(log, call);
  if (UNLIKELY(call->trap))
    tb__guest_each_lent(thread, tb__detail_add, log);
  tb__detail_end(log, DETAIL_KERNEL_CALL);
  tb__guest_turns.calls++;
  tb__guest_follow_call(thread);
}

static void write_signal(struct guest_thread *thread) {
  siginfo_t info;
  tb__guest_signal_take(thread, &info);
  tb__detail_add(tb__guest_turns.log, &info, sizeof info);
  tb__detail_end(tb__guest_turns.log, DETAIL_SIGNAL);
  tb__guest_deliver(thread, &info);
}

/* `signal`, unless 0, is to be handled before the call returns. */
static void finish_call(struct guest_thread *thread, int signal) {
  if (tb__guest_turns.owner != thread || UNLIKELY(signal)) {
    struct wake wake = tb__wake_by(&thread->call);
    wake.signal = (uint8_t)signal;
    tb__guest_turn_begin(thread, &wake);
  }
  write_call(thread);
  if (UNLIKELY(signal))
    write_signal(thread);
}

static void put_off_call(struct guest_thread *thread, int signal) {
  tb__guest_turn_begin(thread, &(struct wake){(uint16_t)thread->call.number, .signal = (uint8_t)signal, .fd = -1});
  thread->crossing->outcome = CROSSING_PUT_OFF;
  write_signal(thread);
}

/* ---- Signals and calls ---- */

/* A program may have looked for a signal's doing just before it waits, and in vain since that was still pending. So a
 * wait that the signal would have ended fails, as if the signal had come a moment later. */
static bool pretend_interrupted(struct kernel_call *call) {
  const long *arguments = call->arguments;
  long number = call->number;
  bool reads = is_receiving(number) || is_accepting(number);
  if (reads ? TRUSTED(poll, (long)&(struct pollfd){(int)arguments[0], POLLIN}, 1, 0) != 0
            : !never_restarts(call) || number == SYS_futex)
    return false;
  const long *times = number == SYS_nanosleep ? arguments : number == SYS_clock_nanosleep ? arguments + 2 : NULL;
  if (times && times[0] && times[1])
    memmove(to_pointer(times[1]), to_pointer(times[0]), sizeof(struct timespec));
  call->result = -EINTR;
  return true;
}

/* A call on such a socket is never restarted after a signal's handler. */
static bool has_timeout(const struct kernel_call *call) {
  long number = call->number;
  bool reads = is_receiving(number) || is_accepting(number);
  bool writes = is_sending(number) || number == SYS_sendmmsg || number == SYS_connect || number == SYS_sendfile;
  struct timeval timeout = {0};
  if (reads || writes)
    TRUSTED(getsockopt, call->arguments[0], SOL_SOCKET, reads ? SO_RCVTIMEO : SO_SNDTIMEO, (long)&timeout,
            (long)&(socklen_t){sizeof timeout});
  return timeout.tv_sec || timeout.tv_usec;
}

/* ---- Making a call ---- */

static void serve_new_thread(struct guest_thread *thread) {
  take_baton(thread);
  write_float_modes(thread->float_modes);
  TRUSTED(set_tid_address, (long)thread->cleared_id); /* in case it is set free */
  if (!tb__guest_trap(thread))
    tb__guest_set_free();
  tb__guest_use_mask(thread, 0);
  if (!tb__guest.is_free)
    finish_call(thread, 0);
  cross_back(thread);
}

/* The process may die at any moment of a handler: Redis's, for one, writes over all memory to test it. So the recorder
 * knows of the fault for as long as that runs. */
static const struct guest_thread *in_faults_handler;

static void tell_of_fault(const struct guest_thread *thread) {
  if (in_faults_handler && in_faults_handler != thread)
    return;
  tb__tracing.buffers->fault_turn = thread->fault.turn;
  in_faults_handler = thread->fault.turn ? thread : NULL;
}

static void make_fatal_call(struct guest_thread *thread, int signal) {
  if (tb__guest_turns.owner != thread)
    tb__guest_turn_begin(thread, &(struct wake){(uint16_t)thread->call.number, true, .fd = -1});
  tb__guest_turn_blame();
  tell_of_fault(thread);
  tb__guest_signal_default(signal);
  if (thread->call.number != GUEST_FAULT)
    tb__kernel_call_make(&thread->call);
}

/* The baton is never released, so no other thread adds to the trace. */
static _Noreturn void end_process(const struct guest_thread *thread) {
  int code = (int)thread->call.arguments[0];
  bool may_be_daemon = tb__tracing.has_forked && !tb__guest.has_served;
  if (may_be_daemon && TRUSTED(waitid, P_ALL, 0, (long)&(siginfo_t){0}, WEXITED | WNOHANG | WNOWAIT) == 0)
    tb__tracing_warn("the program has exited and left a child process, which is not recorded. If that is the service, "
                     "have the program stay in the foreground");
  tb__guest_turn_end();
  tb__tracing.buffers->ending = ENDING_EXITED;
  tell_of_fault(thread);
  tb__tracing.buffers->recorded_status = W_EXITCODE(code & 0xff, 0) + 1;
  for (;;)
    TRUSTED(exit_group, code);
}

/* The kernel goes by the stack that the call comes from, which is Turnback's. */
static void set_handler_stack(struct guest_thread *thread) {
  struct kernel_call *call = &thread->call;
  stack_t *shown = to_pointer(call->arguments[1]);
  if (call->arguments[0] && is_on_handler_stack(thread))
    call->result = -EPERM;
  else if (tb__kernel_call_make(call) == 0 && shown && is_on_handler_stack(thread))
    shown->ss_flags |= SS_ONSTACK;
}

/* These are quick, or change what all threads share, and so keep their place among the turns. False for any other. */
static bool make_with_baton(struct guest_thread *thread) {
  struct kernel_call *call = &thread->call;
  struct task_request request;
  switch (call->number) {
  case SYS_clock_gettime:
    call->result = tb__kernels_clock ? tb__kernels_clock((clockid_t)call->arguments[0], to_pointer(call->arguments[1]))
                                     : tb__kernel_call_make(call);
    return true;
  case SYS_clone:
  case SYS_clone3:
  case SYS_fork:
  case SYS_vfork:
    call->result = tb__task_request(call, &request) ? tb__guest_start_task(thread, &request, serve_new_thread)
                                                    : tb__kernel_call_make(call);
    return true;
  case SYS_mmap:
  case SYS_mremap:
  case SYS_brk:
  case SYS_getpid:
  case SYS_gettid:
    tb__kernel_call_make(call);
    return true;
  case SYS_sigaltstack:
    set_handler_stack(thread);
    return true;
  case SYS_rseq: /* the kernel would write there at any moment */
    call->result = -ENOSYS;
    return true;
  case SYS_pkey_alloc: /* as on a processor without such keys; a snapshot could not hold them */
    call->result = -ENOSPC;
    return true;
  case SYS_exit_group:
    end_process(thread);
  case SYS_exit:
    return true;
  default:
    return call->number >= GUEST_START || tb__guest_make_in_process(thread) || tb__tracing_spare_descriptors(call);
  }
}

static inline __attribute__((always_inline)) void make_without_baton(struct guest_thread *thread,
                                                                     const long arguments[6]) {
  bool has_company = !is_alone();
  if (has_company)
    tb__baton_release();
  thread->call.result = tb__call_unless(thread->call.number, arguments, &thread->pending_count);
  if (has_company)
    take_baton(thread);
}

static int64_t coarse_time(void) {
  struct timespec now;
  tb__kernels_clock ? tb__kernels_clock(CLOCK_MONOTONIC_COARSE, &now)
                    : TRUSTED(clock_gettime, CLOCK_MONOTONIC_COARSE, (long)&now);
  return nanoseconds_at((long)&now);
}

/* Whether the wait can be taken up again where it was. Those that have a struct for their timeout count that down. */
static bool may_be_nudged(const struct kernel_call *call) {
  bool takes_what_comes = is_accepting(call->number) || (is_receiving(call->number) && call->number != SYS_recvmmsg &&
                                                         !(receiving_flags(call) & MSG_WAITALL));
  return (awaits_readiness(call->number) && call->number != SYS_epoll_pwait2) ||
         (takes_what_comes && !tb__guest.has_tuned_waits) || call->number == SYS_pause ||
         (awaits_futex(call) && !call->arguments[3]);
}

/* A nudge that is on its way must not meet a later call, which it might cut short. */
static __attribute__((noinline)) void await_nudge(const struct guest_thread *thread) {
  _Atomic pid_t *nudged = &tb__tracing.buffers->nudged_thread;
  for (int64_t waited = 0; !thread->is_nudged && *nudged == thread->id && waited < NUDGE_PATIENCE;
       waited += MILLISECOND / 10)
    tb__sleep(MILLISECOND / 10);
  atomic_compare_exchange_strong(nudged, &(pid_t){thread->id}, 0);
}

/* The program never sees a nudge. */
static void wait_without_baton(struct guest_thread *thread) {
  struct kernel_call *call = &thread->call;
  long arguments[6];
  int place = call->number == SYS_poll ? 2 : is_epoll(call->number) ? 3 : -1;
  int64_t began = place >= 0 && (int)call->arguments[place] > 0 ? coarse_time() : 0;
  memcpy(arguments, call->arguments, sizeof arguments);
  for (;;) {
    atomic_store_explicit(&tb__tracing.buffers->waiting_thread, thread->id, memory_order_relaxed);
    make_without_baton(thread, arguments);
    atomic_compare_exchange_strong(&tb__tracing.buffers->waiting_thread, &(pid_t){thread->id}, 0);
    if (UNLIKELY(tb__tracing.buffers->nudged_thread == thread->id))
      await_nudge(thread);
    if (LIKELY(!thread->is_nudged) || thread->pending_count ||
        (call->result != -EINTR && call->result != CALL_NOT_MADE))
      return;
    thread->is_nudged = false;
    tb__guest_turn_end();
    tb__guest_answer_recorder(thread);
    if (began)
      arguments[place] = (int)call->arguments[place] -
                         (long)smaller((int)call->arguments[place], (coarse_time() - began) / MILLISECOND);
  }
}

/* Returns the signal that is to come before the call instead, or 0. */
static int make_call(struct guest_thread *thread, bool waits) {
  struct kernel_call *call = &thread->call;
  if (!moves_data(call->number) && make_with_baton(thread))
    return 0;
  do {
    waits &&may_be_nudged(call) ? wait_without_baton(thread) : make_without_baton(thread, call->arguments);
    if (UNLIKELY(thread->is_nudged) && call->result == -EINTR && !thread->pending_count)
      call->result = CALL_NOT_MADE; /* the nudge was meant for its last wait */
    atomic_store_explicit(&thread->is_nudged, false, memory_order_relaxed);
  } while (UNLIKELY(call->result == CALL_NOT_MADE) && !tb__guest.is_free && !tb__guest_signal_due(thread, false));
  if (LIKELY(call->result != CALL_NOT_MADE && call->result != -EINTR) || tb__guest.is_free)
    return 0;
  int signal = tb__guest_signal_due(thread, call->result == -EINTR && waits_with_own_mask(call->number));
  if (call->result == CALL_NOT_MADE && !(waits && pretend_interrupted(call)))
    return signal;
  return signal && tb__guest_signal_restarts(signal) && !never_restarts(call) && !has_timeout(call) ? signal : 0;
}

static void end_turn_if_due(struct guest_thread *thread, bool waits) {
  bool yields = !is_alone() && UNLIKELY(tb__baton_is_overdue());
  if (!waits && !yields && LIKELY(tb__guest_turns.calls < CALLS_A_TURN))
    return;
  tb__guest_turn_end();
  tb__guest_answer_recorder(thread);
  if (!yields)
    return;
  if (tb__baton_is_crowded())
    tb__tracing_warn("the program computes on several threads at once. Recorded threads take turns, so it is slower "
                     "than it would be on several cores");
  if (tb__baton_yield(thread))
    note_wresting();
}

static __attribute__((noinline)) void note_overdue_signal(const struct guest_thread *thread) {
  if (!thread->pending_count)
    return;
  tb__tracing_warn("a thread has run for long with no system call while a signal waited, so its handler was let "
                   "interrupt it, unrecorded. Signals are recorded only at calls");
  tb__guest_lose_track();
}

static __attribute__((noinline)) void check_trapped_call(struct guest_thread *thread) {
  tb__pass_recording_on(thread);
  if (!tb__guest.is_free && tb__call_ends_recording(&thread->call))
    tb__guest_set_free();
}

/* False if the thread is to make it by itself. No call that has an interposer is a hazard, or is fatal. */
static bool record_call(struct guest_thread *thread) {
  struct kernel_call *call = &thread->call;
  int signal = UNLIKELY(call->trap || call->number == GUEST_FAULT) ? tb__guest_fatal_signal(thread) : 0;
  if (UNLIKELY(signal)) {
    make_fatal_call(thread, signal);
    return true;
  }
  if (UNLIKELY(in_faults_handler == thread) && (!thread->fault.crossing || call->number == SYS_exit)) {
    tb__tracing.buffers->fault_turn = 0;
    in_faults_handler = NULL;
  }
  if (UNLIKELY(call->number == GUEST_OVERDUE))
    note_overdue_signal(thread);
  bool waits = tb__call_may_wait(call);
  if (LIKELY(call->number != GUEST_FAULT)) /* which belongs to the turn that has led to it */
    end_turn_if_due(thread, waits);
  if (UNLIKELY(call->trap) && !tb__guest.is_free)
    check_trapped_call(thread);
  if (UNLIKELY(tb__guest.is_free))
    return false;

  if (UNLIKELY(thread->pending_count) && !waits && !thread->crossing->is_urgent)
    signal = tb__guest_signal_due(thread, false);
  signal = signal ? signal : make_call(thread, waits);
  if (UNLIKELY(tb__guest.is_free)) {
    thread->crossing->result = call->result;
    return call->result != CALL_NOT_MADE;
  }
  if (UNLIKELY(signal)) {
    put_off_call(thread, signal);
    return true;
  }

  if (UNLIKELY(call->trap))
    tb__warn_of_hazard(call);
  if (UNLIKELY(thread->pending_count) && call->number != GUEST_FAULT && call->number != SYS_exit)
    signal = tb__guest_signal_due(thread, call->result == -EINTR && waits_with_own_mask(call->number));
  finish_call(thread, signal);
  if (UNLIKELY(thread->fault.crossing == thread->crossing)) {
    thread->fault.turn = worker_turns(tb__runtime.workers);
    tell_of_fault(thread);
  }
  return true;
}

static void serve(struct guest_thread *thread) {
  tb__guest_crossed(thread);
  if (!is_alone() && UNLIKELY(!tb__baton_keep(thread))) {
    take_baton(thread);
    tb__baton_rejoin();
  }
  if (UNLIKELY(tb__guest.is_free) || !record_call(thread))
    thread->crossing->outcome = CROSSING_FREE;
  if (UNLIKELY(!thread->is_alive)) {
    tb__guest_turn_end();
    tb__guest_end_thread(thread);
  }
  cross_back(thread);
}

void tb__guest_serve_start(struct guest_thread *thread) {
  tb__guest.serve = serve;
  tb__guest_crossed(thread);
  take_baton(thread);
  tb__guest_take_first_snapshot(thread);
  finish_call(thread, 0);
  cross_back(thread);
}
