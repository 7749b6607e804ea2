/* The commands that say where `continue` stops. */
#include "cli/common/queries.h"
#include "cli/common/terminal.h"
#include "cli/prompt/debugger.h"
#include "timetravel/query/names.h"
#include "timetravel/syntax/units.h"

static void show_label(const json_t *label) {
  print("breakpoint %" PRIu64 ": %s", json_count(label, "number"), json_text(label, "text"));
  end_line();
}

/* It takes the text over. */
static enum status add(struct debugger *debugger, const struct condition *condition, char *text) {
  size_t count = json_array_size(debugger->labels);
  *APPEND(debugger->breakpoints, count) = *condition;
  json_array_append_new(debugger->labels, json_pack("{sIso}", "number", (json_int_t)++debugger->breakpoints_made,
                                                    "text", text_to_json(text)));
  show_label(json_array_get(debugger->labels, count - 1));
  free(text);
  return STATUS_OK;
}

/* One word is an actor if there is one of that name, and otherwise a message. */
enum status do_break(struct debugger *debugger, char *rest) {
  const char *actor = take_operand(&rest), *message = take_operand(&rest);
  struct condition condition = {CONDITION_TURN};
  AUTO_NAMES names = {0};
  if (!*actor || *rest || strlen(message) >= sizeof condition.message)
    return FAIL(STATUS_USAGE, "break takes an actor, a message, or both in that order");
  TRY(debugger_names(debugger, *message ? message : actor, &names));
  TRY(parse_actor_name(actor, &condition.field.actor));
  bool is_actor = condition.field.actor.id || names_have(names.actors, actor);
  bool has_any_message = recording_is_of_guest(&debugger->controller->recording); /* what may wake a thread */
  if (!*message && !is_actor && (has_any_message || names_have(names.messages, actor))) {
    message = actor;
    actor = "*";
  } else if (!*message && !is_actor && !strchr(actor, '*')) {
    json_object_update(names.actors, names.messages);
    unknown_name("actor or message", actor, names.actors);
    return FAIL(STATUS_USAGE, "%s" PASSING_ACTOR_HINT, tb__failure());
  }
  TRY(debugger_actor(debugger, actor, &condition.field.actor));
  if (*message && !has_any_message && !strchr(message, '*') && !names_have(names.messages, message))
    return unknown_name("message", message, names.messages);
  memcpy(condition.message, message, strlen(message));
  return add(debugger, &condition, tb__format("%s <- %s", actor, *message ? message : "*"));
}

enum status do_watch(struct debugger *debugger, char *rest) {
  struct condition condition;
  struct replay *replay;
  struct lookup alive;
  TRY(read_any_condition(&debugger->controller->recording, rest, &condition));
  if (condition.kind == CONDITION_CHECK)
    return add(debugger, &condition, tb__format("a check fails"));
  TRY(debugger_replay(debugger, &replay));
  enum status status = require_field(replay, &condition);
  if (status == STATUS_USAGE) {
    TRY(controller_goto(debugger->controller, debugger->controller->recording.last_turn + 1));
    TRY(replay_look_up(replay, &condition.field.actor, &alive));
    bool passing = !alive.count && (condition.field.actor.id || strchr(condition.field.actor.name, '*'));
    status = passing ? STATUS_OK : require_field(replay, &condition);
  }
  TRY(status);
  return add(debugger, &condition, tb__format("%s%s", rest, condition.kind == CONDITION_CHANGED ? " changes" : ""));
}

enum status do_breakpoints(struct debugger *debugger, char *rest) {
  (void)rest;
  for (size_t i = 0; i < json_array_size(debugger->labels); i++)
    show_label(json_array_get(debugger->labels, i));
  if (!json_array_size(debugger->labels))
    puts("no breakpoints");
  return STATUS_OK;
}

enum status do_delete(struct debugger *debugger, char *rest) {
  size_t count = json_array_size(debugger->labels);
  uint64_t number;
  for (size_t i = 0; i < count && parse_count(rest, &number); i++) {
    if (json_count(json_array_get(debugger->labels, i), "number") != number)
      continue;
    memmove(&debugger->breakpoints[i], &debugger->breakpoints[i + 1], (count - i - 1) * sizeof *debugger->breakpoints);
    json_array_remove(debugger->labels, i);
    return STATUS_OK;
  }
  if (*rest)
    return FAIL(STATUS_USAGE, "there is no breakpoint '%s'; `breakpoints` lists them", rest);
  json_array_clear(debugger->labels);
  return STATUS_OK;
}
