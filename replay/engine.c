#include "replay/engine.h"

#include "core/source.h"
#include "replay/describe.h"
#include "replay/divergence.h"
#include "replay/frames.h"
#include "replay/seal.h"
#include "tracer/files.h"

#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* An interrupted turn may have been one that never ends. */
#define INTERRUPTED_TURN_PATIENCE SECOND

/* An actor by id or, if that is 0, by name. Neither: any. */
struct actor_filter {
  uint64_t id;
  const char *name;
};

struct run {
  uint64_t target, flags;
  struct actor_filter actor;
  uint64_t actor_turn; /* if not 0, stop before that turn of `actor` */
  const char *message;
};

static struct {
  struct channel channel;
  struct serial serial;
  uint64_t last_turn;
  int fds[CONTROL_FDS];
  bool trapped; /* the seal has stopped a turn, so the stack is worth sending */
} engine;

static void send_record(void) {
  if (!tb__channel_send(&engine.channel, NULL))
    _exit(0);
}

static void queue_record(void) {
  if (!tb__channel_end(&engine.channel))
    _exit(0);
}

static void flush_output(void) {
  fflush(stdout);
  fflush(stderr);
}

static __attribute__((noreturn)) void halt(enum status status) {
  tb__worker->actor = NULL; /* the turn is over, and what follows is not its I/O */
  flush_output();
  engine.serial.gauge->attempt = status == STATUS_OK ? ATTEMPT_ABANDONED : ATTEMPT_DIVERGED;
  if (status != STATUS_OK) {
    struct writer *out = tb__channel_begin(&engine.channel, CONTROL_FAILED);
    tb__write_number(out, status);
    tb__write_text(out, tb__failure());
    if (engine.trapped)
      tb__write_interrupted_frames(out);
    send_record();
  }
  _exit(0);
}

static void report_unrecorded_call(const char *call) {
  engine.trapped = true;
  tb__diverge(&engine.serial, "the turn makes the system call %s, which is not recorded; wrap it with tb_call", call);
}

static void show_output(bool show) {
  flush_output();
  dup2(show ? engine.fds[FD_STDOUT] : tb__seal_nowhere(), STDOUT_FILENO);
  dup2(show ? engine.fds[FD_STDERR] : tb__seal_nowhere(), STDERR_FILENO);
  if (show && isatty(STDOUT_FILENO))
    setvbuf(stdout, NULL, _IOLBF, 0);
}

static void open_recording(struct reader *fields) {
  uint64_t first_turn = tb__read_number(fields);
  engine.last_turn = tb__read_number(fields);
  for (int i = 0; i < CONTROL_FDS; i++)
    engine.fds[i] = tb__move_aside(engine.channel.fds[i]);

  engine.serial.halt = halt;
  engine.serial.gauge = mmap(NULL, sizeof(struct gauge), PROT_READ | PROT_WRITE, MAP_SHARED, engine.fds[FD_GAUGE], 0);
  if (engine.serial.gauge == MAP_FAILED)
    tb__fatal("cannot map the controller's gauge: %m");
  tb__serial_open(&engine.serial, engine.fds[FD_RECORDING], first_turn);
  tb__seal_turns(report_unrecorded_call);
}

static enum attempt await_attempt(pid_t child, bool patient, int *wait_status) {
  int64_t deadline = tb__clock(CLOCK_MONOTONIC) + INTERRUPTED_TURN_PATIENCE;
  while (waitpid(child, wait_status, WNOHANG) == 0) {
    if (!patient && tb__clock(CLOCK_MONOTONIC) > deadline) {
      tb__trusted_syscall(SYS_kill, (long[6]){child, SIGKILL}); /* past the seal */
      waitpid(child, NULL, 0);
      return ATTEMPT_TIMED_OUT;
    }
    tb__sleep(MILLISECOND);
  }
  return engine.serial.gauge->attempt;
}

/* Where an unfinished turn stopped is not known, so no state after it would be exact. It runs in a fork: that shows
 * its output and its crash, and leaves this process as it was. */
static void attempt_unfinished_turn(void) {
  struct serial *serial = &engine.serial;
  struct sigaction programs_action;
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL}, &programs_action);
  flush_output();
  serial->gauge->attempt = ATTEMPT_DIED;
  pid_t child = fork();
  if (child < 0)
    halt(FAIL(STATUS_MACHINE, "cannot fork to try turn %" PRIu64 ": %m", serial->turn));
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setvbuf(stdout, NULL, _IONBF, 0);
    tb__serial_run(serial);
    serial->gauge->attempt = ATTEMPT_ENDED;
    _exit(0);
  }
  int wait_status = 0;
  bool blamed = serial->turn == engine.last_turn && serial->merge.summary.last.blame != BLAME_NONE;
  enum attempt attempt = await_attempt(child, blamed, &wait_status);
  if (attempt == ATTEMPT_DIVERGED)
    _exit(0);
  sigaction(SIGCHLD, &programs_action, NULL);
  struct writer *out = tb__channel_begin(&engine.channel, CONTROL_ATTEMPT);
  tb__write_number(out, serial->turn);
  tb__write_number(out, attempt);
  tb__write_number(out, (unsigned)wait_status);
  send_record();
}

static struct actor_filter read_filter(struct reader *fields) {
  uint64_t id = tb__read_number(fields);
  return (struct actor_filter){id, tb__read_text(fields)};
}

static bool passes(struct actor_filter filter, const struct actor *actor) {
  return filter.id ? filter.id == actor_id(actor) : !*filter.name || strcmp(filter.name, actor_name(actor)) == 0;
}

static void log_turn(const struct run *run) {
  const struct serial *serial = &engine.serial;
  if (!passes(run->actor, serial->actor) ||
      (*run->message && strcmp(run->message, serial->envelope->message->name) != 0))
    return;
  struct writer *out = tb__channel_begin(&engine.channel, CONTROL_TURN);
  tb__write_number(out, serial->turn);
  tb__describe_turn(out, serial);
  queue_record();
}

static void run_turns(const struct run *run) {
  struct serial *serial = &engine.serial;
  while (serial->turn < run->target && serial->turn <= engine.last_turn) {
    tb__serial_prepare(serial);
    if (UNLIKELY(serial->actor->turns + 1 == run->actor_turn) && passes(run->actor, serial->actor))
      return;
    if (UNLIKELY(run->flags & RUN_LOG))
      log_turn(run);
    if (LIKELY(!serial->recorded.unfinished)) {
      tb__serial_run(serial);
      continue;
    }
    if (run->flags & RUN_ATTEMPT)
      attempt_unfinished_turn();
    tb__serial_skip(serial);
  }
}

static void move(struct reader *fields) {
  struct serial *serial = &engine.serial;
  struct run run = {.target = tb__read_number(fields)};
  run.flags = tb__read_number(fields);
  run.actor = read_filter(fields);
  run.actor_turn = tb__read_number(fields);
  run.message = tb__read_text(fields);
  show_output(run.flags & RUN_OUTPUT);
  run_turns(&run);
  flush_output();

  bool has_turn = serial->turn <= engine.last_turn;
  if (has_turn)
    tb__serial_prepare(serial);
  struct writer *out = tb__channel_begin(&engine.channel, CONTROL_POSITION);
  tb__write_number(out, serial->turn);
  if (has_turn)
    tb__describe_turn(out, serial);
  send_record();
}

static bool shows_anything(const struct actor *actor) {
  return actor->class->inspect || actor->class->check;
}

static void send_state(void) {
  size_t count;
  AUTO_FREE struct actor **actors = tb__actors_by_id(shows_anything, &count);
  for (size_t i = 0; i < count; i++) {
    tb__describe_actor(tb__channel_begin(&engine.channel, CONTROL_ACTOR), actors[i]);
    queue_record();
  }
}

static void look_up(struct reader *fields) {
  struct actor_filter filter = read_filter(fields);
  uint64_t count = 0, id = 0, turns = 0;
  EACH_ACTOR(actor) {
    if (!passes(filter, actor))
      continue;
    count++;
    id = larger(id, actor_id(actor));
    turns = larger(turns, actor->turns);
  }
  struct writer *out = tb__channel_begin(&engine.channel, CONTROL_FOUND);
  tb__write_number(out, count);
  tb__write_number(out, id);
  tb__write_number(out, turns);
  send_record();
}

/* Returns false once the run has finished. */
static bool obey(enum control_kind command, struct reader *fields) {
  switch (command) {
  case CONTROL_RUN:
    move(fields);
    return true;
  case CONTROL_LOOKUP:
    look_up(fields);
    return true;
  case CONTROL_OPEN:
    open_recording(fields);
    break;
  case CONTROL_STATE:
    send_state();
    break;
  case CONTROL_FINISH:
    tb__serial_finish(&engine.serial, tb__read_number(fields));
    break;
  default:
    halt(FAIL(STATUS_USAGE, "the program was recorded with a Turnback that cannot do this (command %u)", command));
  }
  tb__channel_begin(&engine.channel, CONTROL_DONE);
  send_record();
  return command != CONTROL_FINISH;
}

static void *serve(void *unused) {
  (void)unused;
  tb__write_number(tb__channel_begin(&engine.channel, CONTROL_HELLO), CONTROL_VERSION);
  send_record();
  enum control_kind command;
  struct reader fields;
  do {
    while (!tb__channel_take(&engine.channel, &command, &fields))
      if (!tb__channel_fill(&engine.channel))
        _exit(0);
  } while (obey(command, &fields));
  tb__worker = NULL;
  return NULL;
}

void tb__replay_serve(int socket) {
  setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
  tb__sources_abandon();
  tb__seal_process();
  engine.channel.socket = tb__move_aside(socket);
  pthread_join(tb__start_turn_thread(serve, NULL), NULL);
}
