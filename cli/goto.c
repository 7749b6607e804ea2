#include "cli/show.h"
#include "cli/terminal.h"
#include "cli/travel.h"
#include "timetravel/units.h"

#define ACTORS_SHOWN 40

enum {
  JSON,
  FROM_START,
  TURN_TIMEOUT
};

static void print_heading(const json_t *view) {
  uint64_t turn = json_count(view, "turn"), snapshot = json_count(view, "restored_from");
  if (json_is_null(json_object_get(view, "actor"))) {
    printf("at the end, after turn %s", grouped(turn - 1).text);
  } else {
    printf("before turn %s:  ", grouped(turn).text);
    show_turn(view);
  }
  printf("\n(replayed %s turns from the %s%s)\n", grouped(json_count(view, "replayed_turns")).text,
         snapshot ? "snapshot before turn " : "start", snapshot ? grouped(snapshot).text : "");
}

/* The actor whose turn it is gets an arrow, and is shown however many others there are. */
static void print_states(const json_t *view) {
  const json_t *actor = json_object_get(view, "actor");
  json_t *states = json_object_get(view, "state"), *state;
  AUTO_FREE char *numbered = tb__format("%s#%" PRIu64, json_text(actor, "name"), json_count(actor, "id"));
  const char *name, *current = json_object_get(states, numbered) ? numbered : json_text(actor, "name");
  size_t shown = 0;
  json_object_foreach(states, name, state) {
    bool is_current = strcmp(name, current) == 0;
    if (shown >= ACTORS_SHOWN && !is_current)
      continue;
    printf("%s%s ", shown++ ? "" : "\n", is_current ? ">" : " ");
    print("%-12s  ", name);
    show_members(state);
    end_line();
  }
  if (shown < json_object_size(states))
    printf("  and %s more actors; --json shows them all\n", grouped(json_object_size(states) - shown).text);
}

static void print_failed_checks(const json_t *view) {
  const json_t *failed = json_object_get(view, "failed_checks");
  for (size_t i = 0; i < smaller(json_array_size(failed), ACTORS_SHOWN); i++) {
    printf("%s! ", i ? "" : "\n");
    print("%s fails its check: %s", json_text(json_array_get(failed, i), "name"),
          json_text(json_array_get(failed, i), "reason"));
    end_line();
  }
  if (json_array_size(failed) > ACTORS_SHOWN)
    printf("! and %s more\n", grouped(json_array_size(failed) - ACTORS_SHOWN).text);
}

static enum status go(struct controller *controller, const struct arguments *arguments) {
  uint64_t turn;
  json_auto_t *view = NULL;
  TRY(locate_turn(controller, arguments->operands[1], &turn));
  recording_release_before(&controller->recording, turn);
  TRY(controller_goto(controller, turn));
  TRY(controller_look(controller, &view));
  if (arguments->values[JSON]) {
    print_json(view);
    return STATUS_OK;
  }
  print_heading(view);
  print_states(view);
  print_failed_checks(view);
  return STATUS_OK;
}

static enum status run(const struct arguments *arguments, int *exit_code) {
  (void)exit_code;
  return travel((struct controller){.from_start = arguments->values[FROM_START]}, arguments,
                arguments->values[TURN_TIMEOUT], go);
}

const struct command goto_command = {
    .name = "goto",
    .summary = "go to a turn, and show every actor's state",
    .operands = "REC TURN",
    .operand_count = 2,
    .details =
        "Restores the nearest snapshot, replays to just before the turn, and shows its message and the state of every\n"
        "actor that has `inspect`.\n\n" TURN_HELP,
    .example = "turnback goto bank.rec account7:42",
    .options = {[JSON] = {"json", NULL, "print one JSON object"},
                [FROM_START] = FROM_START_OPTION,
                [TURN_TIMEOUT] = TURN_TIMEOUT_OPTION},
    .run = run,
};
