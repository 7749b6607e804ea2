#include "timetravel/guest/free_run.h"

#include "core/message/outbox.h"
#include "replay/delivery/report.h"
#include "replay/delivery/trace_writer.h"
#include "replay/state/replay_threads.h"
#include "timetravel/guest/call_kinds.h"
#include "timetravel/guest/channels.h"
#include "timetravel/guest/departures.h"
#include "timetravel/guest/effects.h"
#include "timetravel/guest/futexes.h"
#include "timetravel/guest/objects.h"
#include "timetravel/guest/replaying.h"
#include "timetravel/guest/run_clock.h"
#include "timetravel/guest/run_signals.h"
#include "timetravel/guest/signals.h"
#include "timetravel/guest/visits.h"
#include "timetravel/guest/world.h"

#include <errno.h>
#include <sys/wait.h>

/* A server's timers would keep it going for ever, with nothing to serve. */
#define LEAPS_AFTER_INPUT 16
/* Threads that always have something to do must not keep the input away. */
#define TURNS_BETWEEN_INPUTS 16

static struct serial *replay;

static struct {
  const struct record *next; /* the first that the run has not come to */
  struct guest_thread *last; /* to have had a turn */
  unsigned leaps, turns_in_a_row;
  /* Of the call or the signal that is about to be written. */
  const struct record *record;
  struct reader rest;
  siginfo_t signal;
} run;

static const struct record *next_record(void) {
  return run.next < tb__script.records + tb__script.count ? run.next : NULL;
}

static bool is_following(void) {
  return !(tb__in_flight.has_strayed |= !next_record());
}

/* ---- The end ---- */

/* Some servers tell by their exit code that they were asked to stop. */
static _Noreturn void end_with(int wait_status) {
  int code = WEXITSTATUS(wait_status);
  bool is_error = code && code != 128 + SIGTERM && code != 128 + SIGINT;
  tb__report->wait_status = wait_status;
  tb__run_end(WIFSIGNALED(wait_status) ? VERDICT_CRASHED : is_error ? VERDICT_EXITED : VERDICT_PASSED, "%s", "");
}

/* A handler that writes a crash report must not hide the crash. */
static void before_end(enum verdict verdict) {
  if (verdict == VERDICT_LEFT && tb__report->in_turn && run.last->fault.crossing)
    end_with(run.last->fault.signal);
}

static __attribute__((noreturn)) void halt(enum status status) {
  (void)status;
  tb__run_end(VERDICT_LEFT, "%s", tb__failure());
}

/* ---- Passing through the recording ---- */

static void pass_clock(const struct record *record) {
  if (record->number == SYS_clock_gettime && record->amount)
    tb__run_clock_pass(record->clock, (int64_t)record->amount);
}

/* A program may read no clock, and then only its timeouts tell the time. */
static void pass_timeout(const struct record *record) {
  const struct guest_thread *thread = record->thread;
  bool timed_out = record->number == SYS_futex
                       ? record->result == -ETIMEDOUT
                       : (awaits_readiness(record->number) || is_sleep(record->number)) && !record->result;
  if (timed_out && thread->call.number == record->number && thread->free.deadline != NO_DEADLINE)
    tb__run_clock.now = (int64_t)larger(tb__run_clock.now, thread->free.deadline);
}

/* The rest of a recorded turn has come to pass. What the program has sent itself, it will send anew. */
static void let_input_arrive(void) {
  if (next_record() && tb__guest_has_thread(run.next->thread))
    pass_timeout(run.next);
  tb__horizon.turn = next_record() ? run.next->turn + 1 : tb__horizon.turn;
  for (; next_record() && run.next->turn < tb__horizon.turn; run.next++) {
    pass_clock(run.next);
    if (run.next->is_signal)
      tb__run_signal_pass(run.next);
  }
  run.turns_in_a_row = 0;
}

/* ---- Calls ---- */

static void note_crossing(struct guest_thread *thread) {
  thread->free = (struct free_thread){tb__deadline_of(&thread->call)};
  for (unsigned turns = tb__choose_departures(thread, run.next); turns; turns--)
    let_input_arrive();
}

static bool fits_next(const struct guest_thread *thread) {
  return run.next->thread == thread && !run.next->is_signal && tb__kernel_call_fits(run.next->detail, &thread->call);
}

/* False if it must wait. A recording does not stop at locks, though a branch does. */
static bool answer(struct guest_thread *thread) {
  run.record = NULL;
  run.rest = (struct reader){0};
  if (is_following() && fits_next(thread)) {
    run.record = run.next++;
    tb__horizon.turn = run.record->turn;
    pass_timeout(run.record);
    pass_clock(run.record);
    tb__world_follow(run.record);
    run.rest = tb__guest_answer(replay, thread, run.record->detail);
    return true;
  }
  tb__in_flight.has_strayed |= thread->call.number != GUEST_LOCK;
  return tb__world_answer(thread, &run.rest);
}

static void finish_call(struct guest_thread *thread) {
  struct kernel_call *call = &thread->call;
  struct guest_thread *child = call->number == SYS_clone || call->number == SYS_clone3 ? tb__guest_free_slot() : NULL;
  long woken = tb__wake_others(thread);
  tb__run_signals_follow(thread);
  call->result += call->number == SYS_futex && !run.record ? woken : 0;
  if (!tb__guest_imitate(thread))
    call->result = (long)tb__guest.heap_end;
  tb__kernel_call_encode(call, 0, tb__trace_writer_detail_add, NULL);
  tb__trace_writer_detail_add(NULL, (void *)run.rest.at, (size_t)(run.rest.end - run.rest.at));
  tb__trace_writer_detail_end(DETAIL_KERNEL_CALL);
  tb__objects_follow(call, run.record);
  tb__channels_follow(thread, run.record);
  tb__guest_follow_call(thread);
  if (child && child->is_alive)
    note_crossing(child);
}

static void deliver(struct guest_thread *thread) {
  tb__forget_signal(thread, &run.signal);
  tb__trace_writer_detail_add(NULL, &run.signal, sizeof run.signal);
  tb__trace_writer_detail_end(DETAIL_SIGNAL);
  tb__guest_deliver(thread, &run.signal);
}

/* ---- Turns ---- */

/* Whether its next record is of a lock. */
static bool stopped_at_lock(const struct guest_thread *thread) {
  const struct record *record = tb__next_record_of(thread, run.next);
  return record && record->number == GUEST_LOCK;
}

static bool ends_turn(const struct guest_thread *thread, unsigned calls) {
  if (thread->call.number == SYS_exit_group || thread->free.held)
    return true;
  if (is_following())
    return run.next->begins_turn && (thread->call.number != GUEST_LOCK || stopped_at_lock(thread));
  return !thread->fault.crossing &&
         (tb__call_may_wait(&thread->call) || calls >= CALLS_A_TURN || tb__signal_for(thread));
}

static void take_turn(struct guest_thread *thread, const struct wake *wake) {
  if (tb__guest_fatal_signal(thread))
    end_with(tb__guest_fatal_signal(thread));
  if (wake->is_made)
    finish_call(thread);
  else
    thread->crossing->outcome = CROSSING_PUT_OFF;
  if (wake->signal)
    deliver(thread);
  for (unsigned calls = 1; thread->is_alive; calls++) {
    tb__visit(thread, tb__go_on);
    if (tb__guest_fatal_signal(thread))
      end_with(tb__guest_fatal_signal(thread));
    note_crossing(thread);
    if (thread->fault.crossing && (ends_turn(thread, calls) || tb__call_may_wait(&thread->call)))
      end_with(thread->fault.signal);
    if (ends_turn(thread, calls) || !answer(thread))
      return;
    finish_call(thread);
  }
}

static void run_turn(struct guest_thread *thread, struct wake wake) {
  struct report *report = tb__report;
  wake.stops_at_locks = true;
  struct envelope *envelope = tb__envelope_from_outside(&tb__wake_message, &wake);
  envelope_address(envelope, actor_ref(thread->actor, 0));
  tb__trace_writer_clocks(tb__run_clock.now, tb__run_clock.now + tb__run_clock.offsets[CLOCK_REALTIME]);
  tb__trace_writer_turn(thread->actor, envelope, 1);
  tb__running_actor = (run.last = thread)->actor;
  report->class = tb__guest_class.name;
  report->message = wake.signal ? "a signal" : thread->call.spec.name ? thread->call.spec.name : "going on";
  report->in_turn = true;
  report->turns++;
  tb__report_actor(report);
  tb__replay_thread_run_free(replay, thread->actor, envelope);
  report->in_turn = false;
  envelope_free(replay->worker, envelope);
  if (thread->is_alive && is_following())
    tb__channels_leave(thread, run.next);
  else if (thread->is_alive)
    tb__check_for_deadlock(thread);
}

static struct wake wake_by(const struct guest_thread *thread, bool is_made, const siginfo_t *signal) {
  struct wake wake = is_made ? tb__wake_by(&thread->call) : (struct wake){(uint16_t)thread->call.number, .fd = -1};
  run.signal = signal ? *signal : (siginfo_t){0};
  wake.signal = (uint8_t)run.signal.si_signo;
  return wake;
}

static void follow_turn(void) {
  struct guest_thread *thread = run.next->thread;
  bool is_made = !run.next->is_signal;
  if (!tb__guest_has_thread(thread) || (is_made && !fits_next(thread))) {
    tb__in_flight.has_strayed = true;
    return;
  }
  if (is_made)
    answer(thread);
  bool has_signal = next_record() && run.next->is_signal && run.next->begins_turn != is_made;
  siginfo_t signal = has_signal ? tb__signal_in(run.next++) : (siginfo_t){0};
  run_turn(thread, wake_by(thread, is_made, &signal));
}

static bool try_turn(struct guest_thread *thread) {
  const siginfo_t *signal = tb__signal_for(thread);
  bool is_made = tb__guest_fatal_signal(thread) || ((!signal || thread->free.is_made) && answer(thread));
  if (!is_made && signal && tb__call_may_wait(&thread->call) && !(is_made = answer(thread)) &&
      (is_made = never_restarts(&thread->call) || !tb__guest_signal_restarts(signal->si_signo)))
    thread->call.result = -EINTR;
  if (is_made || signal)
    run_turn(thread, wake_by(thread, is_made, thread->call.number == SYS_exit && is_made ? NULL : signal));
  return is_made || signal;
}

/* In turn, from the one after the last. */
static bool try_all(void) {
  struct guest_thread *thread = run.last;
  for (unsigned i = 0; i <= tb__guest.slot_count; i++)
    if ((thread = tb__guest_thread_after(thread)) && !thread->free.held && try_turn(thread))
      return true;
  return false;
}

/* The recording has no more, and no thread can go on as things are. */
static void wait_for_time(void) {
  int64_t deadline = NO_DEADLINE;
  bool has_changed = !tb__horizon.is_at_end, awaits_outside = false;
  tb__horizon.is_at_end = true;
  EACH_GUEST_THREAD(thread) {
    has_changed |= thread->free.held || thread->free.may_be_woken;
    thread->free.is_woken |= thread->free.may_be_woken;
    thread->free.held = thread->free.may_be_woken = 0;
    deadline = thread->free.deadline < deadline ? thread->free.deadline : deadline;
    awaits_outside |= thread->call.number != SYS_futex && !is_sleep(thread->call.number);
  }
  if (has_changed)
    return;
  if (awaits_outside && (deadline == NO_DEADLINE || ++run.leaps > LEAPS_AFTER_INPUT))
    tb__run_end(VERDICT_LEFT, "the program waits for more from outside");
  tb__report->ending = ENDING_QUIET;
  tb__report->message = "";
  if (deadline == NO_DEADLINE)
    tb__run_end(VERDICT_STALLED, "all threads wait for each other");
  tb__report->ending = ENDING_INTERRUPTED;
  tb__run_clock.now = (int64_t)larger(tb__run_clock.now, deadline);
}

static void take_step(void) {
  tb__horizon.step++;
  EACH_GUEST_THREAD(thread) {
    thread->free.held -= thread->free.held > 0;
  }
  if (is_following())
    follow_turn();
  else if (next_record() && (run.turns_in_a_row++ >= TURNS_BETWEEN_INPUTS || !try_all()))
    let_input_arrive();
  else if (!next_record() && !try_all())
    wait_for_time();
}

static void turn_ends(struct worker *worker) {
  tb__trace_writer_turn_end(worker->sent);
}

static uint64_t actor_spawns(struct worker *worker, struct actor *actor, uint64_t id) {
  (void)worker, (void)actor;
  tb__trace_writer_spawn(id);
  return id;
}

void tb__free_run(void) {
  static const struct hooks hooks = {NULL, turn_ends, actor_spawns};
  replay->worker->hooks = &hooks;
  replay->halt = halt;
  tb__before_run_ends = before_end;
  tb__replay_overrides.take_turn = take_turn;
  run.next = tb__script.records;
  EACH_GUEST_THREAD(thread) {
    thread->free.deadline = tb__deadline_of(&thread->call);
    thread->free.may_be_woken = awaits_futex(&thread->call);
    tb__choose_departures(thread, run.next);
  }
  while (!tb__runtime.exiting && tb__guest_thread_after(NULL)) {
    if (tb__report->turns >= tb__plan.bounds.turns || tb__trace_writer_is_full())
      tb__run_end(VERDICT_BOUNDED, "%s", "");
    take_step();
  }
  tb__report->ending = tb__runtime.exiting ? ENDING_EXITED : ENDING_QUIET;
  end_with(W_EXITCODE(tb__runtime.exit_code & 0xff, 0));
}

void tb__free_runs_begin(struct serial *serial, uint64_t turns, int64_t monotonic, int64_t wall) {
  replay = serial;
  tb__script_read(serial, turns);
  tb__world_begin(serial);
  tb__run_signals_begin();
  tb__run_clock_begin(monotonic, wall);
}
