#include "replay/run/moves.h"

#include "core/message/flood.h"
#include "replay/check/digests.h"
#include "replay/inspect/describe.h"
#include "replay/protocol/answers.h"
#include "replay/protocol/frames.h"
#include "replay/run/hang.h"
#include "replay/run/hurry.h"
#include "replay/run/scouting.h"
#include "replay/seal/fork.h"
#include "replay/seal/guard.h"
#include "replay/seal/output.h"
#include "replay/seal/seal.h"

#include <stdio.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* An interrupted turn may have been one that never ends. */
#define INTERRUPTED_TURN_TIMEOUT SECOND
#define CAUSES_A_RECORD 4096

struct run {
  uint64_t target, flags;
  struct actor_filter actor;
  uint64_t actor_turn; /* if not 0, stop before that turn of `actor` */
  const char *message;
  uint64_t enter;      /* an unfinished turn to run in this very process, or 0 */
  uint64_t pick;       /* the next turn to log, whatever the filters say; or 0 */
  struct reader picks; /* the steps to those after it */
  uint64_t causes[CAUSES_A_RECORD];
  size_t cause_count;
};

static enum attempt await_attempt(const struct serial *serial, pid_t child, bool patient, int *wait_status) {
  int64_t deadline = tb__clock(CLOCK_MONOTONIC) + INTERRUPTED_TURN_TIMEOUT;
  while (waitpid(child, wait_status, WNOHANG) == 0) {
    if (!patient && tb__clock(CLOCK_MONOTONIC) > deadline) {
      tb__trusted_syscall(SYS_kill, (long[6]){child, SIGKILL}); /* past the seal */
      waitpid(child, NULL, 0);
      return ATTEMPT_TIMED_OUT;
    }
    tb__sleep(MILLISECOND);
  }
  return serial->status_page->attempt;
}

/* Where an unfinished turn stopped is not known, so no state after it would be exact. It runs in a fork: that shows
 * its output and its crash, and leaves this process as it was. */
static void attempt_unfinished_turn(struct serial *serial) {
  struct sigaction programs_action;
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &programs_action);
  tb__flush_output();
  tb__answers_flush();
  serial->status_page->attempt = ATTEMPT_DIED;
  pid_t child = tb__replay_fork(SIGCHLD);
  if (child < 0)
    serial->halt(FAIL(STATUS_MACHINE, "cannot fork to try turn %" PRIu64 ": %m", serial->turn));
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (!tb__runtime.is_guest)
      setvbuf(stdout, NULL, _IONBF, 0);
    tb__answers_send_at_once();
    tb__serial_enter(serial);
    serial->status_page->attempt = ATTEMPT_ENDED;
    _exit(0);
  }
  int wait_status = 0;
  tb__hang_pass_to(child);
  enum attempt attempt = await_attempt(serial, child, is_fatal(serial_blame(serial)), &wait_status);
  tb__hang_pass_to(0);
  if (attempt == ATTEMPT_DIVERGED)
    _exit(0);
  sigaction(SIGCHLD, &programs_action, NULL);
  struct writer *out = tb__answer_begin(CONTROL_ATTEMPT);
  tb__write_number(out, serial->turn);
  tb__write_number(out, attempt);
  tb__write_number(out, (unsigned)wait_status);
  tb__answer_send();
}

static void tell_of_crash(int wait_status) {
  struct writer *out = tb__answer_begin(CONTROL_CRASHED);
  tb__write_number(out, (unsigned)wait_status);
  tb__write_frames(out);
  tb__answer_send();
  _exit(0);
}

static void send_causes(struct run *run) {
  struct writer *out = tb__answer_begin(CONTROL_CAUSES);
  for (size_t i = 0; i < run->cause_count; i++)
    tb__write_number(out, run->causes[i]);
  run->cause_count = 0;
  tb__answer_queue();
}

static bool is_logged(const struct serial *serial, struct run *run) {
  if (run->pick == serial->turn) {
    run->pick += tb__read_number(&run->picks);
    return true;
  }
  return run->flags & RUN_LOG && tb__filter_passes(run->actor, serial->actor) &&
         (!*run->message || tb__name_fits(run->message, serial->envelope->message->name));
}

static void tell_of_turn(struct serial *serial, struct run *run) {
  if (run->flags & RUN_CAUSES)
    run->causes[run->cause_count++] = tb__serial_cause(serial);
  if (run->cause_count == CAUSES_A_RECORD)
    send_causes(run);
  serial->logs_next = false;
  if (is_logged(serial, run)) {
    serial->logs_next = run->flags & RUN_CALLS;
    tb__describe_turn(tb__answer_begin(CONTROL_TURN), serial);
    tb__answer_queue();
  }
}

/* A thread may take its name in any turn, so its first under that name need not be its first. */
static bool is_sought_turn(const struct serial *serial, const struct run *run) {
  return (serial->actor->turns + 1 == run->actor_turn || (serial->guest && run->actor_turn == 1)) &&
         tb__filter_passes(run->actor, serial->actor);
}

static void run_turns(struct serial *serial, struct run *run) {
  bool tells = run->flags & (RUN_LOG | RUN_CAUSES) || run->pick;
  bool hurries = !tells && !run->actor_turn && !(run->flags & RUN_TRACED);
  while (serial->turn < run->target && serial->turn <= serial->last_turn) {
    tb__serial_prepare(serial);
    if (UNLIKELY(run->actor_turn) && is_sought_turn(serial, run))
      return;
    if (UNLIKELY(tells))
      tell_of_turn(serial, run);
    if (LIKELY(!serial->recorded.unfinished) || serial->turn == run->enter) {
      (LIKELY(!serial->recorded.unfinished) ? tb__serial_run : tb__serial_enter)(serial);
      if (hurries && serial->foresight.worker)
        tb__hurry(serial, run->target);
      continue;
    }
    if (run->flags & RUN_ATTEMPT || serial->logs_next)
      attempt_unfinished_turn(serial);
    tb__serial_skip(serial);
  }
}

void tb__move(struct serial *serial, struct reader *fields, const int outputs[2]) {
  static struct run run; /* too large for a small stack */
  run.target = tb__read_number(fields);
  run.flags = tb__read_number(fields);
  run.actor = tb__filter_read(fields);
  run.actor_turn = tb__read_number(fields);
  run.message = tb__read_text(fields);
  run.enter = tb__read_number(fields);
  run.pick = tb__read_number(fields);
  run.picks = *fields;
  serial->tells_last_stack = run.flags & RUN_STACK;
  serial->tells_of_crash = run.flags & RUN_CRASH;
  if (run.flags & RUN_CRASH)
    tb__guard_install(serial->status_page, tell_of_crash);
  tb__show_output(run.flags & RUN_OUTPUT ? outputs : NULL);
  tb__digests_enable(!(run.flags & RUN_UNCHECKED));
  tb__floods_pack(true);
  run_turns(serial, &run);
  tb__floods_pack(false);
  serial->logs_next = false;
  if (run.flags & RUN_CALLS) /* those that are suspended have more to show */
    tb__serial_finish_turns_before(serial, serial->turn);
  tb__flush_output();
  if (run.cause_count)
    send_causes(&run);

  bool has_turn = serial->turn <= serial->last_turn;
  if (has_turn && !(run.flags & RUN_UNCHECKED))
    tb__scout_to_hash(serial);
  if (has_turn)
    tb__serial_prepare(serial);
  struct writer *out = tb__answer_begin(CONTROL_POSITION);
  if (has_turn)
    tb__describe_turn(out, serial);
  else
    tb__write_number(out, serial->turn);
  tb__answer_send();
}
