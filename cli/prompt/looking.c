/* The commands that show something, and stay where they are. */
#include "cli/common/queries.h"
#include "cli/common/show.h"
#include "cli/common/terminal.h"
#include "cli/common/views.h"
#include "cli/prompt/debugger.h"
#include "timetravel/query/changes.h"
#include "timetravel/query/names.h"
#include "timetravel/syntax/units.h"

#define LINES_SHOWN 200
#define LINKS_SHOWN 20

enum status do_where(struct debugger *debugger, char *rest) {
  (void)rest;
  struct replay *replay;
  TRY(debugger_replay(debugger, &replay));
  show_position(replay->position);
  return STATUS_OK;
}

static void show_fields(const char *indent, json_t *fields) {
  const char *name;
  json_t *value;
  json_object_foreach(fields, name, value) {
    print("%s%s = ", indent, name);
    show_value(value);
    end_line();
  }
}

enum status do_message(struct debugger *debugger, char *rest) {
  TRY(do_where(debugger, rest));
  const json_t *turn = debugger->controller->replay.position, *result = json_object_get(turn, "result");
  show_fields("  ", json_object_get(turn, "args"));
  if (result) {
    print("  the promise's value is %s", json_text(result, "name"));
    end_line();
    show_fields("    ", json_object_get(result, "fields"));
  }
  return STATUS_OK;
}

static enum status show_list(struct debugger *debugger, enum list_kind kind, const struct actor_name *actor,
                             void (*show)(const json_t *item), const char *if_empty) {
  json_auto_t *list = NULL;
  struct replay *replay;
  TRY(debugger_replay(debugger, &replay));
  if (actor)
    TRY(require_actor(replay, actor));
  TRY(replay_list(replay, kind, actor, &list));
  for (size_t i = 0; i < smaller(json_array_size(list), LINES_SHOWN); i++) {
    show(json_array_get(list, i));
    end_line();
  }
  if (json_array_size(list) > LINES_SHOWN)
    printf("  and %s more\n", grouped(json_array_size(list) - LINES_SHOWN).text);
  if (!json_array_size(list))
    puts(if_empty);
  return STATUS_OK;
}

static void show_actor(const json_t *actor) {
  print("  #%-5" PRIu64 " %-16s %-12s %11s turns", json_count(actor, "id"), json_text(actor, "name"),
        json_text(actor, "class"), grouped(json_count(actor, "turns")).text);
  if (json_count(actor, "waiting"))
    print(", %s waiting", grouped(json_count(actor, "waiting")).text);
}

enum status do_actors(struct debugger *debugger, char *rest) {
  struct actor_name actor;
  if (*rest)
    TRY(parse_actor_name(rest, &actor));
  return show_list(debugger, LIST_ACTORS, *rest ? &actor : NULL, show_actor, "no actors");
}

static void show_letter(const json_t *turn) {
  print("%s ", json_count(turn, "turn") ? ">" : " ");
  show_turn(turn);
}

enum status do_mailbox(struct debugger *debugger, char *rest) {
  struct replay *replay;
  TRY(debugger_replay(debugger, &replay));
  struct actor_name actor = {json_count(json_object_get(replay->position, "actor"), "id")};
  if (*rest)
    TRY(parse_actor_name(rest, &actor));
  return show_list(debugger, LIST_MAILBOX, &actor, show_letter, "no messages are waiting");
}

static void show_promise(const json_t *promise) {
  const char *actor = json_text(promise, "actor"), *message = json_text(promise, "message");
  const json_t *waiters = json_object_get(promise, "waiters");
  print("  promise %" PRIu64 " ", json_count(promise, "number"));
  if (*message)
    print("is owed by the turn %s <- %s", *actor ? actor : "?", message);
  else
    print("%s%s", *actor ? "is owed by " : "is settled", actor);
  if (json_count(promise, "after"))
    print(" after promise %" PRIu64, json_count(promise, "after"));
  print("; %s", json_array_size(waiters) ? "waiting: " : "no one waits");
  for (size_t i = json_array_size(waiters); i--;) {
    const json_t *waiter = json_array_get(waiters, i);
    const char *kind = json_text(waiter, "kind"),
               *name = *json_text(waiter, "actor") ? json_text(waiter, "actor") : "a stopped actor";
    if (strcmp(kind, "forward") == 0)
      print("another promise");
    else
      print("%s %s %s", name, strcmp(kind, "send") == 0 ? "to send it" : "<-", json_text(waiter, "message"));
    print("%s", i ? ", " : "");
  }
}

enum status do_promises(struct debugger *debugger, char *rest) {
  (void)rest;
  return show_list(debugger, LIST_PROMISES, NULL, show_promise, "no promises are pending");
}

/* One word is a thread if there is one of that name, and otherwise a variable. */
static enum status show_guests_state(struct debugger *debugger, const char *word) {
  struct actor_name thread = {0};
  struct lookup found = {0};
  struct replay *replay;
  TRY(debugger_replay(debugger, &replay));
  json_auto_t *view = json_copy(replay->position), *values = json_object();
  if (!*word || parse_actor_name(word, &thread) == STATUS_OK)
    TRY(replay_look_up(replay, &thread, &found));
  if (found.count || !*word) {
    TRY(replay_add_threads(replay, &thread, view));
    show_actors(view);
    return STATUS_OK;
  }
  struct condition wanted;
  TRY(read_condition(&debugger->controller->recording, word, CONDITION_CHANGED, &wanted));
  TRY(variables_read(replay, &wanted.variables, values));
  show_fields("  ", values);
  return STATUS_OK;
}

enum status do_state(struct debugger *debugger, char *rest) {
  struct condition wanted = {0};
  struct replay *replay;
  if (recording_is_of_guest(&debugger->controller->recording))
    return show_guests_state(debugger, rest);
  if (*rest)
    TRY(read_condition(&debugger->controller->recording, rest, CONDITION_CHANGED, &wanted));
  TRY(debugger_replay(debugger, &replay));
  AUTO_STATES states = states_new();
  TRY(replay_state(replay, &wanted.field.actor, &states));
  if (wanted.field.path_length) {
    json_auto_t *fields = json_object(), *troubles = json_pack("{sO}", "troubles", states.troubles);
    add_named_fields(&states, &wanted, fields);
    show_fields("  ", fields);
    show_actors(troubles);
    return json_object_size(fields) || json_array_size(states.troubles) ? STATUS_OK : require_field(replay, &wanted);
  }
  json_auto_t *view = json_copy(replay->position);
  states_into_view(&states, view);
  show_actors(view);
  return json_array_size(states.list) || json_array_size(states.troubles) ? STATUS_OK : require_field(replay, &wanted);
}

enum status do_diff(struct debugger *debugger, char *rest) {
  (void)rest;
  struct controller *controller = debugger->controller;
  json_auto_t *changes = NULL;
  if (debugger->turn == recording_span(&controller->recording, debugger->turn)->first_turn)
    return FAIL(STATUS_USAGE, "the turn before this one is not retained");
  TRY(controller_goto(controller, debugger->turn - 1));
  json_auto_t *last = json_incref(controller->replay.position);
  TRY(changes_of_turn(controller, debugger->turn - 1, NULL, &changes));
  printf("turn %s:  ", grouped(debugger->turn - 1).text);
  show_turn(last);
  puts(json_array_size(changes) || recording_is_of_guest(&controller->recording)
           ? ""
           : "\n  changed nothing that `inspect` shows");
  show_changes(changes);
  return STATUS_OK;
}

enum status do_why(struct debugger *debugger, char *rest) {
  uint64_t limit = LINKS_SHOWN;
  if (*rest && (!parse_count(rest, &limit) || !limit))
    return FAIL(STATUS_USAGE, "why takes how many turns to show, not '%s'", rest);
  return show_why(debugger->controller, debugger->turn, limit, true);
}

enum status do_backtrace(struct debugger *debugger, char *rest) {
  (void)rest;
  struct controller *controller = debugger->controller;
  json_auto_t *lines = NULL;
  const struct recording *recording = &controller->recording;
  uint64_t turn = recording_crash_turn(recording);
  if (recording->last_mark.blame || recording->last_mark.unfinished_count || recording_has_backtrace(recording, turn)) {
    TRY(controller_goto(controller, turn));
    TRY((recording_has_backtrace(recording, turn) ? replay_crash : replay_last_stack)(&controller->replay, &lines));
  }
  show_backtrace(lines);
  return json_array_size(lines) ? STATUS_OK : FAIL(STATUS_USAGE, "no turn of this recording crashes in replay");
}
