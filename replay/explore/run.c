#include "replay/explore/run.h"

#include "core/base/proc_stat.h"
#include "core/message/promise.h"
#include "core/run/monitor.h"
#include "core/run/turn.h"
#include "replay/delivery/story.h"
#include "replay/delivery/trace_writer.h"
#include "replay/explore/coverage.h"
#include "replay/explore/properties.h"
#include "replay/explore/strategies.h"
#include "replay/seal/fork.h"
#include "replay/seal/guard.h"
#include "replay/seal/seal.h"
#include "replay/world/clock.h"
#include "replay/world/outside.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define HEADROOM_BYTES ((size_t)64 << 10)
#define SETTLING_TURNS_MIN 10000
#define WATCH_PERIOD (10 * MILLISECOND)
#define LAST_WORDS_TIMEOUT (200 * MILLISECOND)

static struct in_flight *const in_flight = &tb__in_flight;
static struct serial *replay;
static void (*finish_main)(void); /* it does not return */
static int handled_fault;         /* the signal, if the program's handler has had one in this turn */
static bool is_run;               /* this process, and not the engine */
static uint64_t settling_turns;   /* 0 until it has begun to settle */
static bool tail_hangs;           /* main waits for a thread, say, which a fork does not have */

static enum verdict verdict_of(int wait_status) {
  return tb__report->given_up       ? VERDICT_HUNG
         : WIFSIGNALED(wait_status) ? VERDICT_CRASHED
         : wait_status              ? VERDICT_EXITED
                                    : VERDICT_PASSED;
}

static _Noreturn void end_with(int wait_status) {
  tb__report->wait_status = wait_status;
  tb__run_end(verdict_of(wait_status), "%s", "");
}

/* The program's own handler decides whether a fault is the end. */
static void process_ends(int wait_status) {
  if (!is_run || tb__report->ended)
    _exit(1);
  if (tb__report->in_check) {
    tb__report_last_actor(tb__report);
    tb__run_end(VERDICT_SYSTEM_CHECK, "the function that was given to tb_check_system %s",
                tb__report->given_up ? "never returns" : "crashes");
  }
  if (!WIFSIGNALED(wait_status) || tb__report->given_up || tb__is_sanitized() || !tb__guard_passes_on(wait_status))
    end_with(wait_status);
  handled_fault = wait_status;
  tb__report_actor(tb__report);
}

static void cannot_go_on(const char *what) {
  if (handled_fault)
    end_with(handled_fault); /* a handler that writes a crash log must not hide the crash */
  if (tb__report->in_tail)
    end_with(tb__report->wait_status);
  tb__run_end(VERDICT_LEFT, "%s", what);
}

static void after_handler(struct worker *worker, const struct actor *actor) {
  const char *fault = actor->class->check ? actor->class->check(actor->state) : NULL;
  if (fault) {
    tb__report->wait_status = SIGABRT;
    tb__run_end(VERDICT_CHECK, "%s", fault);
  }
  tb__coverage_note_turn(in_flight->served, actor, worker->stopping);
  if (UNLIKELY(tb__has_properties))
    tb__properties_look_at(
        actor, worker->stopping,
        worker->failure ||
            (worker->stopping && !is_own_method(method_for(worker, actor->class, worker->envelope->message))));
  if (UNLIKELY(tb__plan.flags & TRY_STORY) && worker->stopping && !tb__report->fault_count)
    in_flight->served->last_name = tb__format("%s", actor_name(actor));
}

static void take_turn(struct explored_actor *explored, struct envelope *envelope) {
  struct report *report = tb__report;
  struct worker *worker = in_flight->worker;
  if (tb__plan.follows)
    tb__note_recorded(explored, envelope);
  tb__report_leftovers(report); /* a turn may end the process with no warning, as by _exit */
  tb__running_actor = explored->actor;
  report->class = tb__running_actor->class->name;
  report->message = envelope->message->name;
  report->in_turn = true;
  atomic_store_explicit(&report->turns, report->turns + 1, memory_order_relaxed);
  in_flight->served = explored;
  tb__replay_thread_run_free(replay, explored->actor, envelope);
  report->in_turn = false;
  handled_fault = 0;
  *report->actor = '\0';
  envelope_free(worker, envelope);
  explored->actor = actor_id(tb__running_actor) == explored->id ? explored->actor : NULL;
  tb__collect(explored);
  tb__outside_offer(explored);
  struct envelope *crash = UNLIKELY(tb__plan.faults & FAULT_ACTOR) ? tb__outside_crash(explored) : NULL;
  if (crash && tb__has_properties)
    tb__properties_judge();
  if (crash)
    take_turn(explored, crash);
}

static void take_step(struct queue *queue) {
  struct report *report = tb__report;
  struct step *step = tb__plan.keeps_steps ? &report->steps[report->step_count++] : NULL;
  struct explored_actor *receiver;
  report->leftover_count = 0;
  if (UNLIKELY(tb__plan.flags & TRY_STORY))
    tb__story_step_begins(queue);
  struct envelope *envelope = tb__take_step(queue, &receiver, step);
  if (UNLIKELY(tb__plan.flags & TRY_STORY))
    tb__story_step_taken(envelope != NULL);
  if (tb__plan.stepped)
    tb__plan.stepped(step);
  bool postpones = in_flight->postpones;
  in_flight->postpones = false;
  if (step && postpones)
    step->queue &= ~AT_ONCE;
  if (!envelope)
    return;
  if (queue->kind == QUEUE_OUTSIDE)
    envelope = tb__outside_taken(receiver, envelope);
  struct queue *mailbox = &receiver->queues[QUEUE_POSTPONED];
  if (postpones || (mailbox->first && queue != mailbox))
    tb__queue_add(mailbox, envelope, tb__new_name());
  else
    take_turn(receiver, envelope);
}

static _Noreturn void finish(enum ending ending) {
  struct worker *worker = in_flight->worker;
  struct report *report = tb__report;
  if (tb__has_properties && !tb__runtime.exit_code)
    tb__properties_conclude();
  report->ending = ending;
  report->wait_status = W_EXITCODE(tb__runtime.exit_code & 0xff, 0);
  if (!(tb__plan.flags & TRY_TAIL) || tail_hangs || tb__is_sanitized())
    tb__run_end(verdict_of(report->wait_status), "%s", "");
  tb__report_leftovers(report); /* while the runtime is open */
  report->in_tail = true;
  for (unsigned i = 0; i < tb__runtime.worker_count; i++)
    worker[i].hooks = NULL;
  worker->intercept = NULL;
  finish_main();
  abort();
}

/* Of the waiters, directly or through a promise that follows this one, the oldest that is a message. A watch may well
 * last for good. */
static const struct envelope *waiter_of(const tb_promise *promise) {
  const struct envelope *found = NULL;
  for (const struct envelope *waiter = promise->waiters; waiter; waiter = envelope_next(waiter)) {
    const struct envelope *message = waiter->kind == ENVELOPE_FOLLOW ? waiter_of(waiter->reply) : waiter;
    if (message && !same_message(message->message, &tb_watch_ends_message) &&
        (message->kind == ENVELOPE_PIPELINED || tb__receiver_of(message)->actor))
      found = message;
  }
  return found;
}

static _Noreturn void stall(const struct actor *holder, const struct envelope *waiter) {
  struct report *report = tb__report;
  const struct actor *waiting = tb__explored_actor(waiter->sender, NULL)->actor;
  report->ending = ENDING_QUIET;
  report->class = waiting ? waiting->class->name : "";
  report->message = waiter->message->name;
  memccpy(report->actor, waiting ? actor_name(waiting) : "a stopped actor", 0, sizeof report->actor - 1);
  tb__run_end(VERDICT_STALLED, "%s", holder->class->name);
}

/* Slots are dealt out differently from one replay to the next, so the lowest id is the one that is named. */
static _Noreturn void go_quiet(void) {
  const struct actor *holder = NULL, *listener = NULL;
  const struct envelope *waiter = NULL;
  EACH_ACTOR(actor) {
    if (tb__outside_is_awaited(actor) && (!listener || actor_id(actor) < actor_id(listener)))
      listener = actor;
    for (const tb_promise *owed = actor->owed; owed && (!holder || actor_id(actor) < actor_id(holder));
         owed = owed->next_owed)
      if (waiter_of(owed)) {
        waiter = waiter_of(owed);
        holder = actor;
      }
  }
  if (listener)
    tb__run_end(VERDICT_LEFT, "%s waits for more from outside", listener->class->name);
  if (holder)
    stall(holder, waiter);
  finish(ENDING_QUIET);
}

static struct queue *next_arrived(void) {
  while (in_flight->arrived_count && !in_flight->arrived[in_flight->arrived_count - 1]->first)
    in_flight->arrived_count--;
  return in_flight->arrived_count ? in_flight->arrived[in_flight->arrived_count - 1] : NULL;
}

/* In the first half, it may keep the outside waiting. */
static struct queue *pick_while_settling(void) {
  return tb__pick_fairly(!tb__properties_want_quiet() ||
                         tb__plan.bounds.turns - tb__report->turns < settling_turns / 2);
}

/* At the bound on turns, a run may go on to settle, for as many again. */
static bool is_over(void) {
  if (settling_turns && !tb__properties_are_unsettled())
    return true;
  if (tb__report->turns < tb__plan.bounds.turns || (tb__plan.flags & TRY_UNTIL_QUIET && !tb__is_quiet()))
    return false;
  if (settling_turns)
    tb__properties_conclude();
  if (settling_turns || !tb__has_properties || !tb__properties_begin_settling())
    return true;
  settling_turns = larger(tb__plan.bounds.turns, SETTLING_TURNS_MIN);
  tb__plan.bounds.turns += settling_turns;
  tb__plan.faults = 0;
  tb__plan.pick = pick_while_settling;
  return false;
}

static _Noreturn void run_free(void) {
  struct report *report = tb__report;
  is_run = true;
  in_flight->keeps_steps = tb__plan.keeps_steps;
  if (tb__plan.flags & TRY_OUTPUT)
    setvbuf(stdout, NULL, _IOLBF, 0);
  for (;;) {
    struct queue *queue = next_arrived();
    if (UNLIKELY(tb__has_properties))
      tb__properties_judge();
    if (tb__runtime.exiting)
      finish(ENDING_EXITED);
    if (!queue && !in_flight->ready_count)
      go_quiet();
    if (is_over() || report->step_count == STEPS_MAX / 2 || tb__trace_writer_is_full())
      tb__run_end(VERDICT_BOUNDED, "%s", "");
    report->forced += queue != NULL;
    report->choices += !queue && in_flight->ready_count > 1;
    if ((!queue || tb__plan.picks_all) && !(queue = tb__plan.pick()))
      tb__run_end(VERDICT_REDUNDANT, "%s", "");
    take_step(queue);
  }
}

static const uint64_t children = UINT64_C(1) << (SIGCHLD - 1);

/* The engine's own calls go past the seal, which would make them one trap each. */
static bool ends_soon(pid_t run, int64_t timeout, int *wait_status) {
  struct timespec period = to_timespec(timeout);
  do {
    if (tb__trusted_syscall(SYS_rt_sigtimedwait, (long[6]){(long)&children, 0, (long)&period, sizeof children}) < 0)
      return false;
  } while (tb__trusted_syscall(SYS_wait4, (long[6]){run, (long)wait_status, WNOHANG}) == 0);
  return true;
}

static void put_down(pid_t run, int *wait_status) {
  tb__trusted_syscall(SYS_kill, (long[6]){run, SIGKILL});
  tb__trusted_syscall(SYS_wait4, (long[6]){run, (long)wait_status});
}

static void give_up(pid_t run) {
  struct report *report = tb__report;
  int wait_status;
  bool in_tail = report->in_tail;
  int code = report->wait_status;
  report->given_up = true;
  tb__trusted_syscall(SYS_kill, (long[6]){run, SIGABRT});
  if (!ends_soon(run, LAST_WORDS_TIMEOUT, &wait_status))
    put_down(run, &wait_status);
  if (report->in_check && report->ended)
    return;
  tail_hangs |= in_tail;
  report->given_up = !in_tail;
  report->wait_status = in_tail ? code : SIGKILL;
  report->verdict = report->in_turn || in_tail ? verdict_of(report->wait_status) : VERDICT_BOUNDED;
}

/* What poll says of the run's output, if that is shown: POLLOUT only if both streams have room. */
static int output_events(void) {
  struct pollfd outputs[] = {{STDOUT_FILENO, POLLOUT}, {STDERR_FILENO, POLLOUT}};
  if (!(tb__plan.flags & TRY_OUTPUT))
    return POLLOUT;
  tb__trusted_syscall(SYS_ppoll, (long[6]){(long)outputs, COUNT(outputs), (long)&(struct timespec){0}});
  return (outputs[0].revents & outputs[1].revents) | ((outputs[0].revents | outputs[1].revents) & ~POLLOUT);
}

static bool is_runnable(pid_t run) {
  char path[32], info[64] = "";
  snprintf(path, sizeof path, "/proc/%d/stat", run);
  long fd = TRUSTED(openat, AT_FDCWD, (long)path, O_RDONLY | O_CLOEXEC);
  TRUSTED(read, fd, (long)info, sizeof info - 1);
  TRUSTED(close, fd);
  return *stat_field(info, STAT_STATE) == 'R';
}

/* How much of the last period was the run's: all of it if the run sleeps, and otherwise what it had of a core. `used`
 * is its processor time at the last look. */
static int64_t time_of_run(pid_t run, int64_t *used) {
  long clock = (clockid_t)(~(unsigned)run << 3 | 2); /* as clock_getcpuclockid gives it */
  struct timespec now;
  if (TRUSTED(clock_gettime, clock, (long)&now) != 0)
    return WATCH_PERIOD;
  int64_t before = *used;
  *used = now.tv_sec * SECOND + now.tv_nsec;
  return is_runnable(run) ? (int64_t)smaller(larger(*used - before, 1), WATCH_PERIOD) : WATCH_PERIOD;
}

/* Counts its own waits and not the clock, so that time spent suspended is not held against the run. Nor is the time
 * that a turn waits for a core. */
static void oversee(pid_t run) {
  struct report *report = tb__report;
  const struct bounds *bounds = &tb__plan.bounds;
  int wait_status = 0;
  uint64_t turns = 0;
  for (int64_t spent = 0, stuck = 0, used = 0; !ends_soon(run, WATCH_PERIOD, &wait_status); turns = report->turns) {
    stuck = report->turns == turns && output_events() ? stuck + time_of_run(run, &used) : 0;
    replay->status_page->turn = replay->turn + report->turns;
    if (stuck >= bounds->timeout)
      return give_up(run);
    if ((spent += WATCH_PERIOD) >= bounds->time && (!stuck || !(report->in_turn || report->in_check))) {
      put_down(run, &wait_status);
      report->verdict = report->ended ? report->verdict : VERDICT_BOUNDED;
      return;
    }
  }
  if (!report->ended) {
    report->wait_status = wait_status & ~WCOREFLAG;
    bool reader_left = wait_status == SIGPIPE && output_events() & (POLLERR | POLLHUP);
    report->verdict = reader_left ? VERDICT_BOUNDED : verdict_of(wait_status);
  }
}

void tb__run(void) {
  tb__report_begin(replay->turn);
  tb__trace_writer_begin(tb__plan.flags & TRY_TRACE);
  tb__virtual_clock_note();
  TRUSTED(rt_sigprocmask, SIG_BLOCK, (long)&children, 0,
          sizeof children); /* each time: replay threads have masks of their own */
  pid_t run = tb__replay_fork(SIGCHLD);
  if (run < 0)
    replay->halt(FAIL(STATUS_MACHINE, "cannot fork for a run: %m"));
  if (run == 0) {
    tb__trusted_syscall(SYS_prctl, (long[6]){PR_SET_PDEATHSIG, SIGKILL});
    replay->guest ? replay->guest->run_free() : run_free();
  }
  oversee(run);
}

void tb__runs_begin(struct serial *serial, void (*return_to_main)(void)) {
  free(memset(tb__allocate(HEADROOM_BYTES), 1, HEADROOM_BYTES)); /* so that each run need not grow the heap */
  replay = serial;
  finish_main = return_to_main;
  serial->worker->after_handler = serial->guest ? NULL : after_handler;
  tb__guard_install(serial->status_page, process_ends);
  tb__seal_report_to(cannot_go_on);
}
