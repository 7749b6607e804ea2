#include "timetravel/page/answers.h"

#include "timetravel/controller/locate.h"
#include "timetravel/query/changes.h"
#include "timetravel/query/names.h"
#include "timetravel/query/search.h"
#include "timetravel/query/why.h"
#include "timetravel/query/window.h"
#include "timetravel/syntax/units.h"

#include <signal.h>

#define WINDOW_TURNS 500
#define CHAIN_LINKS 8
#define STATES_SHOWN 100
#define EXACT_MAX (INT64_C(1) << 53)

static const char *argument(const struct question *question, const char *name) {
  return question->argument(question->context, name);
}

static enum status turn_of(const struct question *question, uint64_t *turn) {
  TRY(locate_turn(question->controller, argument(question, "turn"), turn));
  *turn = smaller(*turn, question->controller->recording.last_turn);
  return STATUS_OK;
}

static enum status list_window(const struct question *question, json_t *answer) {
  uint64_t from;
  json_t *turns = json_array();
  json_object_set_new(answer, "turns", turns);
  if (!parse_count(argument(question, "from"), &from))
    return FAIL(STATUS_USAGE, "a window starts at a turn's number");
  return window_of_turns(question->controller, from, from + WINDOW_TURNS, turns);
}

static enum status own_fields(struct replay *replay, uint64_t id, json_t *answer, const char *key) {
  AUTO_STATES states = states_new();
  json_t *fields = json_object();
  json_object_set_new(answer, key, fields);
  TRY(replay_state(replay, &(struct actor_name){id}, &states));
  if (json_array_size(states.list))
    add_fields(fields, "", json_array_get(json_array_get(states.list, 0), 2));
  json_object_set(answer, "fault", json_object_get(json_array_get(states.failed_checks, 0), "reason"));
  json_object_set(answer, "trouble", json_array_get(states.troubles, 0));
  return STATUS_OK;
}

/* In a fork, since to list them may take the replay further. A turn that diverges has only its first few. */
static enum status add_calls(struct replay *replay, json_t *answer) {
  AUTO_REPLAY fork = {0};
  json_auto_t *turns = json_array();
  TRY(replay_fork(replay, &fork));
  enum status status =
      replay_run(&fork, &(struct move){.target = fork.turn + 1, .log = gather_turn, .context = turns, .calls = true});
  json_object_set(answer, "calls", json_object_get(json_array_get(turns, 0), "calls"));
  return status == STATUS_DIVERGED ? STATUS_OK : status;
}

static enum status show_turn(const struct question *question, json_t *answer) {
  struct controller *controller = question->controller;
  struct replay *replay = &controller->replay;
  uint64_t turn;
  json_t *backtrace = NULL;
  TRY(turn_of(question, &turn));
  TRY(controller_goto(controller, turn));
  json_object_update(answer, replay->position);
  uint64_t id = json_count(json_object_get(answer, "actor"), "id");
  TRY(own_fields(replay, id, answer, "before"));
  if (recording_has_backtrace(&controller->recording, turn))
    TRY(replay_crash(replay, &backtrace));
  if (backtrace)
    json_object_set_new(answer, "backtrace", backtrace);
  TRY(add_calls(replay, answer));
  if (json_object_get(answer, "unfinished"))
    return STATUS_OK;
  TRY(replay_run(replay, &(struct move){.target = turn + 1}));
  json_object_del(answer, "fault");
  return own_fields(replay, id, answer, "after");
}

static json_t *first_few(const json_t *list) {
  json_t *shown = json_array();
  for (size_t i = 0; i < smaller(json_array_size(list), STATES_SHOWN); i++)
    json_array_append(shown, json_array_get(list, i));
  return shown;
}

static enum status show_states(const struct question *question, json_t *answer) {
  AUTO_STATES states = states_new();
  struct actor_name actor = {0};
  uint64_t turn;
  if (*argument(question, "actor"))
    TRY(parse_actor_name(argument(question, "actor"), &actor));
  TRY(turn_of(question, &turn));
  TRY(controller_goto(question->controller, turn));
  TRY(replay_state(&question->controller->replay, &actor, &states));
  json_object_update_new(answer, json_pack("{sosIsoso}", "states", first_few(states.list), "count",
                                           (json_int_t)json_array_size(states.list), "failed_checks",
                                           first_few(states.failed_checks), "troubles", first_few(states.troubles)));
  return replay_add_threads(&question->controller->replay, &actor, answer);
}

static enum status show_chain(const struct question *question, json_t *answer) {
  struct chain chain = {0};
  uint64_t turn;
  json_t *links = json_array();
  json_object_set_new(answer, "chain", links);
  TRY(turn_of(question, &turn));
  enum status status = why_trace(question->controller, turn, CHAIN_LINKS, &chain);
  AUTO_FREE struct link *owned = chain.links;
  return status == STATUS_OK ? why_describe(question->controller, chain.links, chain.count, gather_turn, links)
                             : status;
}

/* A comparison or a field; or else a message of the actors that the filter lets through. */
static enum status read_search(const struct question *question, struct condition *condition) {
  const char *text = argument(question, "for"), *actor = argument(question, "actor");
  if (strpbrk(text, ".<>="))
    return parse_condition(&question->controller->recording, text, condition);
  *condition = (struct condition){strcmp(text, "check") == 0 ? CONDITION_CHECK : CONDITION_TURN};
  if (strlen(text) >= sizeof condition->message)
    return FAIL(STATUS_USAGE, "no message has so long a name");
  if (condition->kind == CONDITION_TURN)
    strcpy(condition->message, text); /* NOLINT(clang-analyzer-security.insecureAPI.strcpy): it fits */
  return *actor ? parse_actor_name(actor, &condition->field.actor) : STATUS_OK;
}

/* Fails with STATUS_USAGE if the search names what no actor has at this turn. */
static enum status require_names(struct controller *controller, uint64_t turn, const struct condition *condition) {
  AUTO_NAMES names = {0};
  TRY(controller_goto(controller, turn));
  if (condition->kind != CONDITION_TURN)
    return require_field(&controller->replay, condition);
  if (condition->field.actor.id || *condition->field.actor.name)
    TRY(require_actor(&controller->replay, &condition->field.actor));
  if (!*condition->message || recording_is_of_guest(&controller->recording))
    return STATUS_OK;
  TRY(names_gather(&controller->replay, &names));
  return names_have(names.messages, condition->message) ? STATUS_OK
                                                        : unknown_name("message", condition->message, names.messages);
}

/* Says why a search may have missed what the user meant. */
static enum status add_doubt(struct controller *controller, uint64_t turn, const struct condition *condition,
                             const struct finding *found, json_t *answer) {
  AUTO_FREE char *doubt = NULL;
  enum status status = STATUS_OK;
  if (*found->trouble)
    doubt = tb__format("%s; the search passed over each such call.", found->trouble);
  else if (!found->turn && !found->saw_field && condition->kind != CONDITION_CHECK &&
           (status = require_names(controller, turn, condition)) == STATUS_USAGE)
    doubt = tb__format("At this turn, %s.", tb__failure());
  if (!doubt)
    return status;
  json_object_set_new(answer, "doubt", text_to_json(doubt));
  return STATUS_OK;
}

static enum status search(const struct question *question, json_t *answer) {
  const struct recording *recording = &question->controller->recording;
  struct condition condition;
  struct finding found;
  uint64_t turn;
  bool backward = *argument(question, "back");
  TRY(read_search(question, &condition));
  TRY(turn_of(question, &turn));
  TRY(search_turns(question->controller,
                   &(struct search){&condition, 1, backward ? recording->first_turn : turn + 1,
                                    backward ? turn : recording->last_turn + 1, backward},
                   &found));
  json_object_set_new(answer, "turn", json_integer((json_int_t)found.turn));
  return add_doubt(question->controller, turn, &condition, &found, answer);
}

static enum status locate(const struct question *question, json_t *answer) {
  uint64_t turn;
  TRY(turn_of(question, &turn));
  json_object_set_new(answer, "turn", json_integer((json_int_t)turn));
  return STATUS_OK;
}

/* JavaScript would round the larger integers, so those go as text, under a key that no field has. Returns a new value.
 */
static json_t *keep_exact(json_t *value) {
  json_int_t number = json_integer_value(value);
  if (number > EXACT_MAX || number < -EXACT_MAX)
    return json_pack("{so}", "\001digits", json_sprintf("%" JSON_INTEGER_FORMAT, number));
  json_t *copy = json_is_object(value)  ? json_object()
                 : json_is_array(value) ? json_array()
                                        : json_incref(value),
         *item;
  const char *key;
  size_t index;
  json_object_foreach(value, key, item)
    json_object_set_new(copy, key, keep_exact(item));
  json_array_foreach(value, index, item)
    json_array_append_new(copy, keep_exact(item));
  return copy;
}

json_t *answer_question(const struct question *question) {
  static const struct {
    const char *name;
    enum status (*answer)(const struct question *question, json_t *answer);
  } known[] = {{"window", list_window}, {"turn", show_turn}, {"states", show_states},
               {"why", show_chain},     {"search", search},  {"locate", locate}};
  for (size_t i = 0; i < COUNT(known); i++) {
    if (strcmp(question->name, known[i].name) != 0)
      continue;
    json_auto_t *answer = json_object();
    enum status status = known[i].answer(question, answer);
    question->controller->setting.observer->progress(NULL, 0, 0);
    if (status == STATUS_INTERRUPTED)
      raise(SIGINT); /* it was meant for the server */
    return status == STATUS_OK ? keep_exact(answer) : json_pack("{so}", "problem", text_to_json(tb__failure()));
  }
  return NULL;
}
