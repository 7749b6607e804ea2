#include "cli/show.h"
#include "cli/terminal.h"
#include "cli/travel.h"
#include "timetravel/reproduce.h"
#include "timetravel/units.h"

enum {
  FROM,
  TO,
  PROGRAM,
  FROM_START,
  TURN_TIMEOUT
};

static enum status replay(struct controller *controller, const struct arguments *arguments, int *exit_code) {
  (void)exit_code;
  uint64_t from, to;
  TRY(locate_range(controller, arguments->values[FROM], arguments->values[TO], &from, &to));
  hide_progress_if_output_shows();
  TRY(reproduce(controller, from, to));
  AUTO_FREE char *ending = to > controller->recording.last_turn
                               ? outcome_in_words(&controller->recording)
                               : tb__format("stopped before turn %s", grouped(to).text);
  say("replayed %s; %s", turn_range(from, to - 1).text, ending);
  if (!controller->recording.last_mark.blame && controller->replay.fatal_turn)
    say("turn %s is the one that does that", grouped(controller->replay.fatal_turn).text);
  return STATUS_OK;
}

static enum status run(const struct arguments *arguments, int *exit_code) {
  const char *const *values = arguments->values;
  return travel(&(struct controller){.setting.program = values[PROGRAM], .from_start = values[FROM_START]}, arguments,
                values[TURN_TIMEOUT], exit_code, replay);
}

const struct command replay_command = {
    .name = "replay",
    .summary = "run a recording again, with the program's output",
    .operands = "REC",
    .operand_count = 1,
    .details =
        "Runs the recorded turns again, in order. The exit code is 0 if the program did what it did before, a crash\n"
        "included, and 3 if it diverged.\n\n" TURN_HELP,
    .example = "turnback replay bank.rec --from last-1000",
    .options = {[FROM] = {"from", "TURN", "start at this turn, by way of the nearest snapshot"},
                [TO] = {"to", "TURN", "stop just before this turn"},
                [PROGRAM] = {"program", "PATH", "use another build of the program, from its start"},
                [FROM_START] = FROM_START_OPTION,
                [TURN_TIMEOUT] = TURN_TIMEOUT_OPTION},
    .run = run,
};
