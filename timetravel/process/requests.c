#include "timetravel/process/requests.h"

#include "snapshot/system/process.h"
#include "timetravel/process/backtrace.h"

#include <sys/wait.h>

#define UNFINISHED_TURN_TIMEOUT SECOND /* as long as `replay` tries one */

void write_actor_name(struct writer *out, const struct actor_name *actor) {
  tb__write_number(out, actor ? actor->id : 0);
  tb__write_text(out, actor ? actor->name : "");
}

static void write_run(struct replay *replay, const struct move *move, uint64_t flags) {
  struct writer *out = replay_begin(replay, CONTROL_RUN);
  tb__write_number(out, move->target);
  tb__write_number(out, flags | (move->show_output ? RUN_OUTPUT : 0) | (move->log && !move->picks ? RUN_LOG : 0) |
                            (move->attempt_unfinished ? RUN_ATTEMPT : 0) | (move->causes ? RUN_CAUSES : 0) |
                            (move->calls ? RUN_CALLS : 0));
  write_actor_name(out, &move->actor);
  tb__write_number(out, move->actor_turn);
  tb__write_text(out, move->message ? move->message : "");
  tb__write_number(out, move->enter);
  for (size_t i = 0; move->picks && i < move->pick_count; i++)
    tb__write_number(out, move->picks[i] - (i ? move->picks[i - 1] : 0));
}

void replay_begin_run(struct replay *replay, const struct move *move) {
  write_run(replay, move, RUN_UNCHECKED | RUN_TRACED);
  tb__channel_send(&replay->channel, NULL);
}

static void note_attempt(struct replay *replay, struct reader *fields) {
  replay->attempt.turn = tb__read_number(fields);
  replay->attempt.result = tb__read_number(fields);
  replay->attempt.wait_status = (int)tb__read_number(fields) & ~WCOREFLAG;
  if (replay->attempt.result == ATTEMPT_DIED && replay->attempt.wait_status == replay->setting->recording->wait_status)
    replay->fatal_turn = replay->attempt.turn;
}

/* Turns that share a lock overlap, so each waits here until it has ended, and so have those before it. */
static void note_call(json_t *waiting, struct reader *fields) {
  uint64_t number = tb__read_number(fields);
  const char *text = tb__read_text(fields);
  for (size_t i = json_array_size(waiting); i--;) {
    json_t *turn = json_array_get(waiting, i);
    if (json_count(turn, "turn") == number && *text)
      json_array_append_new(json_object_get(turn, "calls"), text_to_json(text));
    else if (json_count(turn, "turn") == number)
      json_object_del(turn, "open");
  }
}

static void log_waiting(const struct move *move, json_t *waiting, bool all) {
  for (json_t *turn; (turn = json_array_get(waiting, 0)) && (all || !json_object_get(turn, "open"));
       json_array_remove(waiting, 0)) {
    json_object_del(turn, "open");
    move->log(turn, move->context);
  }
}

static enum status follow_move(struct replay *replay, const struct move *move, json_t *waiting) {
  struct record record;
  TRY(replay_ask(replay, &record));
  while (record.kind != CONTROL_POSITION) {
    if (record.kind == CONTROL_TURN && move->log) {
      json_t *turn = read_turn(&record.fields);
      if (move->calls)
        json_object_update_new(turn, json_pack("{s[]sb}", "calls", "open", true));
      json_array_append_new(waiting, turn);
    } else if (record.kind == CONTROL_CALL) {
      note_call(waiting, &record.fields);
    } else if (record.kind == CONTROL_CAUSES && move->causes) {
      tb__write_bytes(move->causes, record.fields.at, (size_t)(record.fields.end - record.fields.at));
    } else if (record.kind == CONTROL_ATTEMPT) {
      note_attempt(replay, &record.fields);
    }
    log_waiting(move, waiting, false);
    TRY(replay_take(replay, &record));
  }
  json_decref(replay->position);
  replay->position = read_turn(&record.fields);
  replay->turn = json_count(replay->position, "turn");
  return STATUS_OK;
}

enum status replay_run(struct replay *replay, const struct move *move) {
  bool whole_travel = replay->goal <= move->target;
  if (whole_travel) {
    replay->start = replay->goal ? replay->start : replay->turn;
    replay->goal = smaller(move->target, replay->last_turn + 1);
  }
  write_run(replay, move, 0);
  json_auto_t *waiting = json_array();
  enum status status = follow_move(replay, move, waiting);
  log_waiting(move, waiting, true);
  if (whole_travel) {
    replay->goal = 0;
    replay->setting->observer->progress(NULL, 0, 0);
  }
  replay->unusable = status != STATUS_OK;
  return status;
}

static enum status gather_state(struct replay *replay, const struct actor_name *actor, struct actor_states *states) {
  struct record record;
  write_actor_name(replay_begin(replay, CONTROL_STATE), actor);
  TRY(replay_ask(replay, &record));
  while (record.kind == CONTROL_ACTOR) {
    read_actor(&record.fields, states);
    TRY(replay_take(replay, &record));
  }
  return STATUS_OK;
}

enum status replay_state(struct replay *replay, const struct actor_name *actor, struct actor_states *states) {
  AUTO_REPLAY fork = {0};
  TRY(replay_fork(replay, &fork));
  enum status status = gather_state(&fork, actor, states);
  if (status != STATUS_DIVERGED)
    return status;
  return FAIL(status, "cannot show the state at turn %" PRIu64 ": in an `inspect` or `check` function, the program %s",
              replay->turn, fork.gone ? describe_wait_status(fork.wait_status) : "went on for too long");
}

static enum status list_with(struct replay *replay, enum list_kind kind, const struct actor_name *actor,
                             const void *more, size_t size, json_t **list) {
  AUTO_REPLAY fork = {0};
  json_auto_t *items = json_array();
  struct record record;
  TRY(replay_fork(replay, &fork));
  struct writer *out = replay_begin(&fork, CONTROL_LIST);
  tb__write_number(out, kind);
  write_actor_name(out, actor);
  tb__write_bytes(out, more, size);
  TRY(replay_ask(&fork, &record));
  while (record.kind != CONTROL_DONE) {
    json_array_append_new(items, (record.kind == CONTROL_TURN ? read_turn : read_items)(&record.fields));
    TRY(replay_take(&fork, &record));
  }
  *list = json_incref(items);
  return STATUS_OK;
}

enum status replay_list(struct replay *replay, enum list_kind kind, const struct actor_name *actor, json_t **list) {
  return list_with(replay, kind, actor, "", 0, list);
}

enum status replay_list_variables(struct replay *replay, const void *description, size_t size, json_t **list) {
  return list_with(replay, LIST_VARIABLES, NULL, description, size, list);
}

enum status replay_add_threads(struct replay *replay, const struct actor_name *actor, json_t *view) {
  if (!recording_is_of_guest(replay->setting->recording))
    return STATUS_OK;
  AUTO_REPLAY fork = {0};
  AUTO_OPEN_FILES files = {replay->setting->recording};
  json_t *threads = json_array();
  struct record record;
  json_object_set_new(view, "threads", threads);
  TRY(replay_fork(replay, &fork));
  struct writer *out = replay_begin(&fork, CONTROL_LIST);
  tb__write_number(out, LIST_STACKS);
  write_actor_name(out, actor);
  TRY(replay_ask(&fork, &record));
  while (record.kind == CONTROL_STACK) {
    json_t *thread = json_pack("{sI}", "id", (json_int_t)tb__read_number(&record.fields));
    json_object_set_new(thread, "name", text_to_json(tb__read_text(&record.fields)));
    json_object_set_new(thread, "call", text_to_json(tb__read_text(&record.fields)));
    json_object_set_new(thread, "stack", read_frames(&record.fields, &files));
    json_array_append_new(threads, thread);
    TRY(replay_take(&fork, &record));
  }
  return STATUS_OK;
}

enum status replay_look_up(struct replay *replay, const struct actor_name *actor, struct lookup *found) {
  struct record record;
  write_actor_name(replay_begin(replay, CONTROL_LOOKUP), actor);
  enum status status = replay_ask(replay, &record);
  replay->unusable = status != STATUS_OK;
  TRY(status);
  found->count = tb__read_number(&record.fields);
  found->id = tb__read_number(&record.fields);
  found->turns = tb__read_number(&record.fields);
  found->is_early = tb__read_number(&record.fields);
  return STATUS_OK;
}

enum status replay_crash(struct replay *replay, json_t **backtrace) {
  const struct setting *setting = replay->setting;
  AUTO_REPLAY fork = {0};
  struct record record;
  TRY(replay_fork(replay, &fork));
  write_run(&fork, &(struct move){.target = fork.turn + 1, .enter = fork.turn}, RUN_CRASH | RUN_UNCHECKED);
  enum status status = replay_ask(&fork, &record);
  bool crashed = status == STATUS_OK && record.kind == CONTROL_CRASHED;
  if (crashed)
    tb__read_number(&record.fields);
  *backtrace = crashed ? read_backtrace(&record.fields, setting->recording, setting->program) : json_array();
  return status == STATUS_INTERRUPTED ? status : STATUS_OK;
}

enum status replay_last_stack(struct replay *replay, json_t **stack) {
  struct setting *setting = replay->setting;
  AUTO_REPLAY fork = {0};
  struct record record;
  TRY(replay_fork(replay, &fork));
  write_run(&fork, &(struct move){.target = fork.turn + 1, .enter = fork.turn}, RUN_STACK | RUN_UNCHECKED);
  int64_t timeout = setting->timeout;
  json_array_clear(setting->backtrace);
  setting->timeout = UNFINISHED_TURN_TIMEOUT;
  enum status status = replay_ask(&fork, &record);
  setting->timeout = timeout;
  if (status == STATUS_INTERRUPTED)
    return status;
  *stack = status == STATUS_OK && record.kind == CONTROL_STACK
               ? read_backtrace(&record.fields, setting->recording, setting->program)
           : setting->backtrace ? json_copy(setting->backtrace)
                                : json_array();
  json_array_clear(setting->backtrace);
  return STATUS_OK;
}
