#include "timetravel/explore/diff.h"
#include "cli/common/show.h"
#include "cli/common/terminal.h"
#include "cli/common/travel.h"
#include "timetravel/explore/causes.h"
#include "timetravel/syntax/units.h"

#define FIRST_SHOWN 2
#define CAUSES_SHOWN 40
#define LINES_A_SCREEN 24
#define PATH_SHOWN_MAX 4
#define LAST_SHOWN_WITH_CAUSES 3

enum {
  JSON,
  TURN_TIMEOUT,
  INEXACT
};

static void show_reordering(const json_t *reordering) {
  const json_t *took = json_object_get(reordering, "took");
  print("turn %s: %s%s took ", grouped(json_count(took, "turn")).text,
        json_is_true(json_object_get(reordering, "by_timer")) ? "a timer fired early, and " : "",
        json_text(json_object_get(took, "actor"), "name"));
  show_delivery(took);
  printf("\n  before ");
  show_delivery(json_object_get(reordering, "before"));
  if (json_count(reordering, "later"))
    printf(", which it took in turn %s\n", grouped(json_count(reordering, "later")).text);
  else
    puts(", which it never took");
}

static void show_numbered_turn(const json_t *turn) {
  printf("  %s  ", grouped(json_count(turn, "turn")).text);
  show_turn(turn);
  end_line();
}

static void show_early(const json_t *cause, const char *kind) {
  const json_t *took = json_object_get(cause, "took");
  const char *name = json_text(json_object_get(took, "actor"), "name");
  printf("turn %s: ", grouped(json_count(cause, "turn")).text);
  if (strcmp(kind, "timeout") == 0)
    print("%s's timeout ran out before the answer came", name);
  else
    print(strcmp(kind, "timer") == 0 ? "a timer fired early" : "a message from outside came early");
  if (json_is_object(took)) {
    print(", and %s took ", strcmp(kind, "timeout") == 0 ? "it" : name);
    show_delivery(took);
  }
  end_line();
}

static void show_delay(const json_t *cause) {
  const json_t *held = json_object_get(cause, "before");
  printf("turn %s: ", grouped(json_count(cause, "turn")).text);
  if (json_is_object(held)) {
    print("%s had to wait for ", json_text(json_object_get(held, "actor"), "name"));
    show_delivery(held);
  } else {
    print("a message from %s was held back",
          *json_text(cause, "sender") ? json_text(cause, "sender") : "a stopped actor");
  }
  if (json_count(cause, "later"))
    printf(", until turn %s\n", grouped(json_count(cause, "later")).text);
  else
    puts(json_is_object(held) ? ", and never took it" : "");
}

static void show_cause(const json_t *cause) {
  const char *kind = json_text(cause, "kind");
  if (json_object_get(cause, "text")) {
    print("%s", json_text(cause, "text"));
    end_line();
  } else if (strcmp(kind, "order") == 0) {
    show_reordering(cause);
  } else if (strcmp(kind, "delay") == 0) {
    show_delay(cause);
  } else {
    show_early(cause, kind);
  }
}

/* Its start and its end, without what `shown` has already. */
static void show_path(const json_t *path, size_t most, json_t *shown) {
  size_t count = json_array_size(path);
  for (size_t i = 0; i < count; i++) {
    const json_t *turn = json_array_get(path, i);
    struct words key = grouped(json_count(turn, "turn"));
    if ((i < (most + 1) / 2 || count - i <= most / 2) && !json_object_get(shown, key.text)) {
      show_numbered_turn(turn);
      json_object_set_new(shown, key.text, json_true());
    }
  }
}

/* The paths get what is left of a screen. */
static void show_causes(const json_t *causes, json_t *shown) {
  size_t count = json_array_size(causes), lines = count + LAST_SHOWN_WITH_CAUSES + 2;
  for (size_t i = 0; i < count; i++) {
    const json_t *cause = json_array_get(causes, i);
    lines += strcmp(json_text(cause, "kind"), "order") == 0;
    if (json_object_get(cause, "took"))
      json_object_set_new(shown, grouped(json_count(cause, "turn")).text, json_true());
  }
  for (size_t i = 0; i < smaller(count, CAUSES_SHOWN); i++) {
    show_cause(json_array_get(causes, i));
    show_path(json_object_get(json_array_get(causes, i), "path"),
              smaller((LINES_A_SCREEN - smaller(lines, LINES_A_SCREEN)) / count, PATH_SHOWN_MAX), shown);
  }
  if (count > CAUSES_SHOWN)
    printf("and %s more (--json has each)\n", grouped(count - CAUSES_SHOWN).text);
}

/* One departure can set off thousands of reorderings. If shrinking has not found it, their start tells most. */
static void show_diff(const json_t *diff, const struct recording *second) {
  const json_t *reorderings = json_object_get(diff, "reorderings"), *last = json_object_get(diff, "last_turns");
  const json_t *causes = json_object_get(diff, "causes");
  json_auto_t *shown = json_object();
  size_t count = json_array_size(reorderings), last_count = json_array_size(last);
  bool is_explained = json_array_size(causes) && json_is_true(json_object_get(diff, "shrunk"));
  bool are_many = count > REORDERINGS_TOLD_MAX;
  show_causes(causes, shown);
  for (size_t i = 0; !is_explained && (are_many || !json_array_size(causes)) && i < (are_many ? FIRST_SHOWN : count);
       i++)
    show_reordering(json_array_get(reorderings, i));
  if (are_many && !is_explained)
    printf("and so on, %s times in all (--json has each), up to these turns of one actor:\n", grouped(count).text);
  else if (are_many)
    puts("the last turns of the actor that it ends with:");
  for (size_t i = is_explained ? last_count - smaller(last_count, LAST_SHOWN_WITH_CAUSES) : 0;
       are_many && i < last_count; i++)
    show_numbered_turn(json_array_get(last, i));
  if (!count && !json_array_size(causes))
    printf("each actor takes its messages in the same order in both, in %s\n",
           turn_range(json_count(diff, "from"), json_count(diff, "to")).text);
  if (json_count(diff, "to") < second->last_turn)
    printf("the turns after %s were not compared\n", grouped(json_count(diff, "to")).text);
  print("then: %s", json_text(diff, "outcome"));
  end_line();
}

static enum status compare(struct controller *first, const struct arguments *arguments, int *exit_code) {
  (void)exit_code;
  struct controller second = {.setting = {.observer = &terminal,
                                          .timeout = first->setting.timeout,
                                          .may_be_inexact = first->setting.may_be_inexact}};
  json_auto_t *diff = NULL;
  enum status status = controller_open(&second, arguments->operands[1]);
  if (status == STATUS_OK && (status = diff_recordings(first, &second, &diff)) == STATUS_OK) {
    AUTO_FREE char *outcome = outcome_in_words(&second.recording);
    json_object_set_new(diff, "outcome", text_to_json(outcome));
    if (arguments->values[JSON])
      print_json(diff);
    else
      show_diff(diff, &second.recording);
  }
  controller_close(&second);
  return status;
}

static enum status run(const struct arguments *arguments, int *exit_code) {
  return travel(&(struct controller){0}, arguments, arguments->values[TURN_TIMEOUT], exit_code, compare);
}

const struct command diff_command = {
    .name = "diff",
    .summary = "tell how a branch departs from its recording",
    .operands = "REC BRANCH",
    .operand_count = 2,
    .details =
        "Shows the faults of the branch, and which actor took which message before which other, unlike in REC; the\n"
        "turns by which each of those has its effect; and how the branch then ends.",
    .example = "turnback diff bank.rec bug.rec",
    .options = {[JSON] = {"json", NULL, "print one JSON object"},
                [TURN_TIMEOUT] = TURN_TIMEOUT_OPTION,
                [INEXACT] = INEXACT_OPTION},
    .run = run,
};
