#include "cli/common/queries.h"
#include "cli/common/terminal.h"
#include "cli/common/travel.h"
#include "cli/common/views.h"
#include "timetravel/query/changes.h"

enum {
  FAILED_CHECK,
  WHERE,
  CHANGED,
  FROM,
  TO,
  JSON,
  FROM_START,
  TURN_TIMEOUT,
  INEXACT
};

static enum status show_found(struct controller *controller, const struct condition *condition, uint64_t turn,
                              bool as_json) {
  json_auto_t *view = NULL, *changes = NULL;
  TRY(controller_goto(controller, turn));
  TRY(controller_look(controller, &view));
  TRY(controller_confirm(controller, view));
  TRY(changes_of_turn(controller, turn, &condition->variables, &changes));
  json_object_set(view, "changes", changes);
  if (as_json) {
    print_json(view);
    return STATUS_OK;
  }
  show_position(view);
  show_changes(changes);
  return STATUS_OK;
}

static enum status find(struct controller *controller, const struct arguments *arguments, int *exit_code) {
  const char *const *values = arguments->values;
  struct condition condition;
  uint64_t from, to, turn;
  TRY(read_condition(&controller->recording, values[WHERE] ? values[WHERE] : values[CHANGED],
                     values[WHERE] ? CONDITION_WHERE : CONDITION_CHANGED, &condition));
  TRY(locate_range(controller, values[FROM], values[TO], &from, &to));
  TRY(find_turn(controller, &condition, from, to, &turn));
  *exit_code = !turn;
  if (!turn && values[JSON])
    puts("null");
  return turn ? show_found(controller, &condition, turn, values[JSON]) : STATUS_OK;
}

static enum status run(const struct arguments *arguments, int *exit_code) {
  const char *const *values = arguments->values;
  if (!!values[FAILED_CHECK] + !!values[WHERE] + !!values[CHANGED] != 1)
    return FAIL(STATUS_USAGE, "find needs one of --failed-check, --where and --changed; see `turnback find --help`");
  return travel(&(struct controller){.from_start = values[FROM_START]}, arguments, values[TURN_TIMEOUT], exit_code,
                find);
}

const struct command find_command = {
    .name = "find",
    .summary = "find the turn that broke a check, met a condition or changed a field",
    .operands = "REC",
    .operand_count = 1,
    .details =
        "Looks at each actor after its every turn, through its `inspect` or `check`. The exit code is 1 if nothing is\n"
        "found. A FIELD is written as account7.balance or cart.items[0].name, and * stands for anything in a name.\n"
        "A CONDITION compares one with a number, true, false, null or a text, by <, <=, >, >=, == or !=.\n"
        "It may also use other fields, sum(), count(), min(), max(), + and -, and the words and, or, not and "
        "quiet.\n"
        "In a program that is not linked with Turnback, a FIELD is a global variable, such as "
        "server.db[0].id.\n\n" TURN_HELP,
    .example = "turnback find bank.rec --where '*.balance < 0'",
    .options = {[FAILED_CHECK] = {"failed-check", NULL, "the first turn after which an actor's check fails"},
                [WHERE] = {"where", "CONDITION", "the first turn after which this holds"},
                [CHANGED] = {"changed", "FIELD", "the last turn that changed this"},
                [FROM] = {"from", "TURN", "search from this turn on"},
                [TO] = {"to", "TURN", "search only before this turn"},
                [JSON] = {"json", NULL, "print one JSON object, as goto does; or null"},
                [FROM_START] = FROM_START_OPTION,
                [TURN_TIMEOUT] = TURN_TIMEOUT_OPTION,
                [INEXACT] = INEXACT_OPTION},
    .run = run,
};
