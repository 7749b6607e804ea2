#include "cli/common/show.h"
#include "cli/common/terminal.h"
#include "cli/common/travel.h"

enum {
  FROM,
  TO,
  ACTOR,
  MESSAGE,
  CALLS,
  NO_CALLS,
  JSON,
  FROM_START,
  TURN_TIMEOUT,
  INEXACT
};

struct listing {
  bool as_json;
  int width; /* of the turn numbers */
  uint64_t count;
};

static void print_turn(json_t *turn, void *context) {
  struct listing *listing = context;
  listing->count++;
  if (listing->as_json) {
    print_json(turn);
    return;
  }
  printf("%*" PRIu64 "  ", listing->width, json_count(turn, "turn"));
  show_turn(turn);
  end_line();
  for (size_t i = 0; i < json_array_size(json_object_get(turn, "calls")); i++) {
    print("%*s    %s", listing->width, "", json_string_value(json_array_get(json_object_get(turn, "calls"), i)));
    end_line();
  }
}

static enum status list_turns(struct controller *controller, const struct arguments *arguments, int *exit_code) {
  (void)exit_code;
  const char *const *values = arguments->values;
  struct listing listing = {.as_json = values[JSON]};
  struct move move = {.message = values[MESSAGE], .log = print_turn, .context = &listing, .calls = values[CALLS]};
  uint64_t from, to;
  move.calls |= recording_is_of_guest(&controller->recording) && !values[NO_CALLS];
  if (move.calls && json_count(controller->recording.manifest, "format") < 2)
    return FAIL(STATUS_USAGE, "%s is of format 1, whose replays cannot list calls", controller->recording.path);
  if (values[ACTOR])
    TRY(parse_actor_name(values[ACTOR], &move.actor));
  TRY(locate_range(controller, values[FROM], values[TO], &from, &to));
  listing.width = snprintf(NULL, 0, "%" PRIu64, smaller(to, controller->recording.last_turn));
  move.target = to + 1;
  if (from <= controller->recording.last_turn) {
    TRY(controller_goto(controller, from));
    hide_progress_if_output_shows();
    TRY(controller_play(controller, from, &move));
  } else if (controller->recording.end_damage) {
    return FAIL(STATUS_DAMAGED, "%s", controller->recording.end_damage);
  }
  if (!listing.count)
    say("no turn matches");
  return STATUS_OK;
}

static enum status run(const struct arguments *arguments, int *exit_code) {
  return travel(&(struct controller){.from_start = arguments->values[FROM_START]}, arguments,
                arguments->values[TURN_TIMEOUT], exit_code, list_turns);
}

const struct command log_command = {
    .name = "log",
    .summary = "list turns, with their messages",
    .operands = "REC",
    .operand_count = 1,
    .details = "Replays, and prints a line for each turn: its number, its actor, and the message with its "
               "arguments.\n\n" TURN_HELP,
    .example = "turnback log bank.rec --from last-1000 --actor account7",
    .options = {[FROM] = {"from", "TURN", "the first turn to list"},
                [TO] = {"to", "TURN", "the last turn to list"},
                [ACTOR] = {"actor", "ACTOR", "only the turns of the actors with this name or id"},
                [MESSAGE] = {"message", "NAME", "only the turns that handle this message"},
                [CALLS] = {"calls", NULL, "also list each turn's system calls, as strace would"},
                [NO_CALLS] = {"no-calls", NULL,
                              "do not, for a program without tb_run, whose calls are listed otherwise"},
                [JSON] = {"json", NULL, "print a JSON object a line"},
                [FROM_START] = FROM_START_OPTION,
                [TURN_TIMEOUT] = TURN_TIMEOUT_OPTION,
                [INEXACT] = INEXACT_OPTION},
    .run = run,
};
