#include "timetravel/explore/result.h"

#include "snapshot/system/process.h"

#include <strings.h>

void result_free(struct result_of_run *result) {
  free(result->plan.steps.data);
  for (enum stream stream = 0; stream < STREAMS; stream++)
    free(result->streams[stream].data);
  json_decref(result->options);
  json_decref(result->story);
  free(result->finds.data);
  *result = (struct result_of_run){0};
}

static void read_name(struct reader *fields, char *name, size_t room) {
  snprintf(name, room, "%s", tb__read_text(fields));
}

static void read_verdict(struct reader *fields, struct result_of_run *result) {
  result->verdict = smaller(tb__read_number(fields), VERDICTS - 1);
  result->flags = tb__read_number(fields);
  result->plan.strategy = smaller(tb__read_number(fields), STRATEGIES - 1);
  result->turns = tb__read_number(fields);
  result->wait_status = (int)tb__read_number(fields);
  result->ending = smaller(tb__read_number(fields), ENDING_EXITED);
  result->departures = tb__read_number(fields);
  read_name(fields, result->class, sizeof result->class);
  read_name(fields, result->actor, sizeof result->actor);
  read_name(fields, result->message, sizeof result->message);
  read_name(fields, result->detail, sizeof result->detail);
  size_t size;
  const char *steps = tb__read_chars(fields, &size);
  tb__write_bytes(&result->plan.steps, steps, size);
  result->fields_seen[0] = tb__read_number(fields);
  result->fields_seen[1] = tb__read_number(fields);
  result->fault_count = tb__read_number(fields);
  result->detour_count = tb__read_number(fields);
  tb__write_bytes(&result->finds, fields->at, (size_t)(fields->end - fields->at));
}

static json_t *hold_numbered(json_t *story, uint64_t number) {
  for (size_t i = 0; i < json_array_size(story); i++)
    if (strcmp(json_text(json_array_get(story, i), "kind"), "hold") == 0 && !number--)
      return json_array_get(story, i);
  return NULL;
}

static void read_event(struct reader *fields, struct result_of_run *result) {
  static const char *const kinds[] = {"fault", "chance", "drop", "early", "hold", [STORY_SCHEDULE] = "schedule"};
  uint64_t kind = tb__read_number(fields), turn = tb__read_number(fields), hold = tb__read_number(fields);
  result->story = result->story ? result->story : json_array();
  if (kind >= COUNT(kinds) || !kinds[kind]) {
    json_object_set_new(hold_numbered(result->story, hold), kind == STORY_OVERTAKE ? "overtaken_by" : "released",
                        json_integer((json_int_t)turn));
    return;
  }
  json_t *event =
      json_pack("{sssIso}", "kind", kinds[kind], "turn", (json_int_t)turn, "text", text_to_json(tb__read_text(fields)));
  if (fields->at < fields->end)
    json_object_set_new(event, "held", read_turn(fields));
  json_array_append_new(result->story, event);
}

static void read_trace(struct reader *fields, struct result_of_run *result) {
  struct writer *stream = &result->streams[tb__read_number(fields) % STREAMS];
  size_t size;
  result->monotonic = (int64_t)tb__read_number(fields);
  result->wall = (int64_t)tb__read_number(fields);
  const char *bytes = tb__read_chars(fields, &size);
  tb__write_bytes(stream, bytes, size);
}

enum status take_result(struct replay *replay, struct result_of_run *result) {
  for (struct record record;;) {
    TRY(replay_take(replay, &record));
    if (record.kind == CONTROL_TRACE)
      read_trace(&record.fields, result);
    if (record.kind == CONTROL_EVENT)
      read_event(&record.fields, result);
    if (record.kind == CONTROL_TURN)
      json_array_append_new(result->options, read_turn(&record.fields));
    if (record.kind != CONTROL_VERDICT)
      continue;
    read_verdict(&record.fields, result);
    return STATUS_OK;
  }
}

static char *property_in_words(const struct result_of_run *result, const struct scenario *scenario, bool in_general) {
  AUTO_FREE char *when =
      !result->turns ? tb__format("where the runs start")
                     : tb__format("after %s <- %s", in_general ? result->class : result->actor, result->message);
  const char *values = in_general ? "" : result->detail, *colon = *values ? ": " : "";
  if (result->verdict == VERDICT_SYSTEM_CHECK)
    return tb__format("the system fails its check %s: %s", when, result->detail);
  return result->verdict == VERDICT_NEVER
             ? tb__format("'%s' never comes true%s%s", scenario->eventually.text, colon, values)
             : tb__format("'%s' is false %s%s%s", scenario->always.text, when, colon, values);
}

char *result_in_words(const struct result_of_run *result, const struct scenario *scenario, bool in_general) {
  if (breaks_property(result->verdict))
    return property_in_words(result, scenario, in_general);
  const char *actor = in_general ? result->class : result->actor, *message = result->message;
  bool in_turn = result->flags & VERDICT_IN_TURN;
  switch (result->verdict) {
  case VERDICT_BOUNDED:
    return tb__format("the run reached its bound");
  case VERDICT_REDUNDANT:
    return tb__format("the run was stopped");
  case VERDICT_LEFT:
    return in_turn ? tb__format("%s <- %s %s", actor, message, result->detail) : tb__format("%s", result->detail);
  case VERDICT_CHECK:
    return tb__format("%s fails its check after %s: %s", actor, message, result->detail);
  case VERDICT_HUNG:
    return tb__format("the turn %s <- %s never ends", actor, message);
  case VERDICT_STALLED:
    if (!*message)
      return tb__format("the program is deadlocked: %s", result->detail);
    return tb__format("the program goes quiet while %s waits for %s, on a promise that %s owes", actor, message,
                      result->detail);
  default:
    return in_turn ? tb__format("the program %s in the turn %s <- %s", describe_wait_status(result->wait_status), actor,
                                message)
                   : tb__format("the program %s", describe_wait_status(result->wait_status));
  }
}

const char *strategy_name(enum strategy strategy) {
  static const char *const names[STRATEGIES] = {"random", "pct", "delay", "dpor", "brute", "follow", "manual", "learn"};
  return names[strategy];
}

enum status parse_strategy(const char *name, enum strategy *strategy) {
  for (*strategy = 0; *strategy < STRATEGIES; ++*strategy)
    if (*strategy != STRATEGY_MANUAL && strcasecmp(name, strategy_name(*strategy)) == 0)
      return STATUS_OK;
  return FAIL(STATUS_USAGE, "there is no strategy '%s'; there are random, pct, delay, dpor, learn, brute and follow",
              name);
}
