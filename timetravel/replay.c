#include "timetravel/replay.h"

#include "replay/divergence.h"
#include "snapshot/process.h"
#include "snapshot/snapshot.h"
#include "timetravel/backtrace.h"
#include "timetravel/launch.h"

#include <poll.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define WATCH_PERIOD (100 * MILLISECOND)

enum status replay_diverged(const struct replay *replay, const char *what) {
  const struct gauge *gauge = replay->gauge;
  uint64_t turn = smaller(gauge->turn, replay->last_turn);
  if (!gauge->actor)
    return FAIL(STATUS_DIVERGED, "the replay diverged before turn %" PRIu64 ": %s", larger(replay->restored_from, 1),
                what);
  AUTO_FREE char *name = tb__format("%.*s", (int)sizeof gauge->actor_name, gauge->actor_name);
  return FAIL(STATUS_DIVERGED, DIVERGED_AT "%s", turn, name, (uint64_t)gauge->actor, what);
}

/* A replay that writes to a pager can wait for as long as the reader likes. */
static bool output_is_blocked(void) {
  struct pollfd outputs[] = {{.fd = STDOUT_FILENO, .events = POLLOUT}, {.fd = STDERR_FILENO, .events = POLLOUT}};
  return poll(outputs, COUNT(outputs), 0) < (int)COUNT(outputs);
}

/* Counts its own waits and not the clock, so that time spent suspended is not held against the replay. */
static enum status watch_until_readable(struct replay *replay) {
  uint64_t turn = replay->gauge->turn, start = larger(replay->restored_from, 1);
  struct pollfd socket = {.fd = replay->channel.socket, .events = POLLIN};
  for (int64_t stuck = 0; poll(&socket, 1, WATCH_PERIOD / MILLISECOND) <= 0; turn = replay->gauge->turn) {
    stuck = replay->gauge->turn == turn && !output_is_blocked() ? stuck + WATCH_PERIOD : 0;
    if (stuck >= replay->patience) {
      AUTO_FREE char *what = tb__format("it has gone on for %.1f s, far longer than anything did when recorded. If "
                                        "it is only slow, raise --turn-timeout",
                                        (double)stuck / SECOND);
      return replay_diverged(replay, what);
    }
    if (replay->goal > start && turn >= start)
      replay->observer->progress("replaying", turn - start, replay->goal - start);
  }
  return STATUS_OK;
}

static void note_death(struct replay *replay) {
  replay->gone = true;
  if (replay->reports >= 0) {
    replay->wait_status = restored_wait(&(struct restored){.reports = replay->reports});
    return;
  }
  /* The socket closes a moment before the process ends, or else the program has closed it. */
  if (!ends_within(replay->process, SECOND))
    kill(replay->process, SIGKILL);
  replay->wait_status = reap(replay->process);
  replay->process = 0;
}

/* Gives the next record, or sets `gone`. */
static enum status receive(struct replay *replay, enum control_kind *kind, struct reader *fields) {
  while (!tb__channel_take(&replay->channel, kind, fields)) {
    TRY(watch_until_readable(replay));
    if (!tb__channel_fill(&replay->channel)) {
      note_death(replay);
      return STATUS_OK;
    }
  }
  if (*kind != CONTROL_FAILED)
    return STATUS_OK;
  uint64_t status = tb__read_number(fields);
  const char *message = tb__read_text(fields);
  replay->backtrace = read_backtrace(fields, replay->recording, replay->program);
  return FAIL(status >= STATUS_USAGE && status <= STATUS_MACHINE ? (enum status)status : STATUS_DIVERGED, "%s",
              message);
}

static enum status died(const struct replay *replay) {
  struct pollfd output = {.fd = STDOUT_FILENO};
  if (replay->wait_status == SIGPIPE && poll(&output, 1, 0) == 1)
    raise(SIGPIPE); /* as in `turnback replay REC | head` */
  AUTO_FREE char *what =
      tb__format("expected the program to go on, but it %s", describe_wait_status(replay->wait_status));
  return replay_diverged(replay, what);
}

static enum status expect(struct replay *replay, enum control_kind *kind, struct reader *fields) {
  TRY(receive(replay, kind, fields));
  return replay->gone ? died(replay) : STATUS_OK;
}

/* A failure to send shows as the end of the stream. */
static enum status ask(struct replay *replay, const int *fds, enum control_kind *kind, struct reader *fields) {
  tb__channel_send(&replay->channel, fds);
  return expect(replay, kind, fields);
}

static enum status open_engine(struct replay *replay) {
  AUTO_CLOSE int page = memfd_create("turnback gauge", MFD_CLOEXEC);
  void *gauge = page < 0 || ftruncate(page, sizeof(struct gauge)) != 0
                    ? MAP_FAILED
                    : mmap(NULL, sizeof(struct gauge), PROT_READ, MAP_SHARED, page, 0);
  if (gauge == MAP_FAILED)
    return FAIL(STATUS_MACHINE, "cannot make a shared page: %m");
  replay->gauge = gauge;
  replay->turn = larger(replay->restored_from, 1);
  replay->last_turn = recording_span(replay->recording, replay->turn)->last_turn;

  enum control_kind kind;
  struct reader fields;
  TRY(receive(replay, &kind, &fields));
  if (replay->gone && replay->restored_from)
    return FAIL(STATUS_MACHINE, "the restored program %s", describe_wait_status(replay->wait_status));
  if (replay->gone)
    return replay->recording->last_mark.ending == ENDING_UNSTARTED ? STATUS_OK : died(replay);
  if (kind != CONTROL_HELLO || tb__read_number(&fields) > CONTROL_VERSION)
    return FAIL(STATUS_DAMAGED, "the program's Turnback library is newer than this command; use a newer one");
  struct writer *out = tb__channel_begin(&replay->channel, CONTROL_OPEN);
  tb__write_number(out, replay->turn);
  tb__write_number(out, replay->last_turn);
  return ask(replay, (int[CONTROL_FDS]){replay->recording->folder, page, STDOUT_FILENO, STDERR_FILENO}, &kind, &fields);
}

enum status replay_from_exec(struct replay *replay, const char *program, bool show_output) {
  replay->reports = replay->channel.socket = -1;
  replay->program = program;
  TRY(launch_replay(replay->recording, program, show_output, &replay->process, &replay->channel.socket));
  return open_engine(replay);
}

enum status replay_from_snapshot(struct replay *replay, uint64_t turn) {
  struct restored restored;
  AUTO_PARTS parts = {0};
  TRY(manifest_check_processor(replay->recording->manifest));
  TRY(snapshot_read(replay->recording->folder, turn, &parts));
  replay->observer->progress("restoring a snapshot", 0, 0);
  enum status status = snapshot_restore(replay->recording->folder, &parts, NULL, &restored);
  replay->observer->progress(NULL, 0, 0);
  TRY(status);
  replay->process = restored.keeper;
  replay->reports = restored.reports;
  replay->channel.socket = restored.socket;
  replay->restored_from = turn;
  return open_engine(replay);
}

void replay_close(struct replay *replay) {
  if (replay->process || replay->gone) {
    end_child(&replay->process);
    tb__close_at(&replay->reports);
    tb__channel_close(&replay->channel);
  }
  if (replay->gauge)
    munmap(replay->gauge, sizeof *replay->gauge);
  json_decref(replay->position);
  json_decref(replay->backtrace);
  *replay = (struct replay){.recording = replay->recording, .observer = replay->observer, .patience = replay->patience};
}

static void write_actor(struct writer *out, const struct actor_name *actor) {
  tb__write_number(out, actor->id);
  tb__write_text(out, actor->name);
}

static enum status follow_move(struct replay *replay, const struct move *move) {
  enum control_kind kind;
  struct reader fields;
  TRY(ask(replay, NULL, &kind, &fields));
  while (kind != CONTROL_POSITION) {
    if (kind == CONTROL_TURN && move->log) {
      json_auto_t *turn = read_turn(&fields);
      move->log(turn, move->context);
    } else if (kind == CONTROL_ATTEMPT) {
      replay->attempt.turn = tb__read_number(&fields);
      replay->attempt.result = tb__read_number(&fields);
      replay->attempt.wait_status = (int)tb__read_number(&fields) & ~WCOREFLAG;
      if (replay->attempt.result == ATTEMPT_DIED && replay->attempt.wait_status == replay->recording->wait_status)
        replay->fatal_turn = replay->attempt.turn;
    }
    TRY(expect(replay, &kind, &fields));
  }
  json_decref(replay->position);
  replay->position = read_turn(&fields);
  replay->turn = json_count(replay->position, "turn");
  return STATUS_OK;
}

enum status replay_run(struct replay *replay, const struct move *move) {
  if (replay->gone)
    return FAIL(STATUS_USAGE, "%s holds no turns: its program never called tb_run", replay->recording->path);
  struct writer *out = tb__channel_begin(&replay->channel, CONTROL_RUN);
  tb__write_number(out, move->target);
  tb__write_number(out, (move->show_output ? RUN_OUTPUT : 0) | (move->log ? RUN_LOG : 0) |
                            (move->attempt_unfinished ? RUN_ATTEMPT : 0));
  write_actor(out, &move->actor);
  tb__write_number(out, move->actor_turn);
  tb__write_text(out, move->message ? move->message : "");
  replay->goal = smaller(move->target, replay->last_turn + 1);
  enum status status = follow_move(replay, move);
  replay->goal = 0;
  replay->observer->progress(NULL, 0, 0);
  return status;
}

static enum status gather_state(struct replay *replay, struct actor_states *states) {
  enum control_kind kind;
  struct reader fields;
  tb__channel_begin(&replay->channel, CONTROL_STATE);
  TRY(ask(replay, NULL, &kind, &fields));
  while (kind == CONTROL_ACTOR) {
    read_actor(&fields, states);
    TRY(expect(replay, &kind, &fields));
  }
  return STATUS_OK;
}

enum status replay_state(struct replay *replay, struct actor_states *states) {
  enum status status = gather_state(replay, states);
  if (status != STATUS_DIVERGED)
    return status;
  return FAIL(status, "cannot show the state at turn %" PRIu64 ": in an `inspect` or `check` function, the program %s",
              replay->turn, replay->gone ? describe_wait_status(replay->wait_status) : "went on for too long");
}

enum status replay_look_up(struct replay *replay, const struct actor_name *actor, struct lookup *found) {
  enum control_kind kind;
  struct reader fields;
  write_actor(tb__channel_begin(&replay->channel, CONTROL_LOOKUP), actor);
  TRY(ask(replay, NULL, &kind, &fields));
  found->count = tb__read_number(&fields);
  found->id = tb__read_number(&fields);
  found->turns = tb__read_number(&fields);
  return STATUS_OK;
}

enum status replay_finish(struct replay *replay) {
  enum control_kind kind;
  struct reader fields;
  tb__write_number(tb__channel_begin(&replay->channel, CONTROL_FINISH), replay->recording->last_mark.ending);
  TRY(ask(replay, NULL, &kind, &fields));
  while (!replay->gone)
    TRY(receive(replay, &kind, &fields));
  return STATUS_OK;
}
