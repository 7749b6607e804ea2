#include "cli/common/show.h"

#include "cli/common/terminal.h"
#include "snapshot/system/process.h"
#include "timetravel/syntax/units.h"

#define REAL_DIGITS 15 /* enough to read; --json has them all */

void show_value(const json_t *value) {
  AUTO_FREE char *text = json_dumps(value, JSON_ENCODE_ANY | JSON_REAL_PRECISION(REAL_DIGITS));
  print("%s", text ? text : "(none)");
}

void show_members(const json_t *object) {
  const char *name, *separator = "";
  json_t *value;
  json_object_foreach((json_t *)object, name, value) {
    print("%s%s: ", separator, name);
    show_value(value);
    separator = ", ";
  }
}

/* The turn of a guest's thread has a name in words, and no arguments. */
static void show_message(const char *name, const json_t *fields) {
  if (strchr(name, ' ') && !json_object_size(fields))
    return print("%s", name);
  print("%s(", name);
  show_members(fields);
  print(")");
}

void show_delivery(const json_t *turn) {
  const json_t *result = json_object_get(turn, "result");
  show_message(json_text(turn, "message"), json_object_get(turn, "args"));
  if (result && strcmp(json_text(result, "name"), "tb_nothing") != 0) {
    print(" on ");
    show_message(json_text(result, "name"), json_object_get(result, "fields"));
  } else if (json_object_get(turn, "error")) {
    print(" on a broken promise: %s", json_text(turn, "error"));
  } else if (result) {
    print(" on a reply");
  } else if (*json_text(turn, "sender_name")) {
    print(" from %s", json_text(turn, "sender_name"));
  } else if (json_count(turn, "sender")) {
    print(" from actor %" PRIu64, json_count(turn, "sender"));
  }
}

void show_turn(const json_t *turn) {
  const json_t *actor = json_object_get(turn, "actor");
  print("%s", json_text(actor, "name"));
  if (json_count(turn, "turn"))
    print(":%" PRIu64, json_count(actor, "turn"));
  print(" <- ");
  show_delivery(turn);
  if (json_object_get(turn, "unfinished"))
    print(" [never ended]");
}

char *outcome_in_words(const struct recording *recording) {
  const struct mark *mark = &recording->last_mark;
  struct words last = grouped(recording->last_turn);
  if (*recording_failure(recording))
    return tb__format("%s turn %s, %s", mark->unfinished_count ? "in" : "after", last.text,
                      recording_failure(recording));
  if (recording->outcome == OUTCOME_RUNNING)
    return tb__format("the program is still running");
  if (recording->outcome == OUTCOME_CUT)
    return tb__format("the recording stops early, because %s", recording->cut);
  AUTO_FREE char *blamed = mark->blame ? tb__format(" (%s <- %s)", mark->actor, mark->message) : tb__allocate(1);
  if (recording->outcome == OUTCOME_CHECK)
    return tb__format("an actor failed its check in turn %s%s", last.text, blamed);
  const char *ending = describe_wait_status(recording->wait_status);
  if (recording_crashed(recording) && recording_crash_turn(recording) != recording->last_turn)
    return tb__format("the program %s in turn %s, while it handled a fault of turn %s", ending, last.text,
                      grouped(recording_crash_turn(recording)).text);
  if (recording_suspects(recording) > 1)
    return tb__format("the program %s during turn %s or one of the %u before it, which were running too", ending,
                      last.text, mark->unfinished_count - 1);
  if (mark->unfinished_count)
    return tb__format("the program %s %s turn %s%s%s", ending, mark->blame ? "in" : "during", last.text, blamed,
                      mark->blame == BLAME_CALL ? ", inside a system call" : "");
  return tb__format("the program %s%s", ending, mark->ending == ENDING_INTERRUPTED ? " between turns" : "");
}
