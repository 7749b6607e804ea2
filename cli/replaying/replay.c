#include "cli/common/branches.h"
#include "cli/common/scenario.h"
#include "cli/common/show.h"
#include "cli/common/terminal.h"
#include "cli/common/travel.h"
#include "timetravel/controller/reproduce.h"
#include "timetravel/syntax/units.h"

enum {
  FROM,
  TO,
  PROGRAM,
  FROM_START,
  TURN_TIMEOUT,
  INEXACT,
  THEN_FREE,
  /* These need that. */
  SEED,
  STRATEGY,
  MAX_TURNS,
  MAX_TIME,
  FAULTS,
  ALWAYS,
  EVENTUALLY,
  OUTPUT,
  OPTION_COUNT
};

static enum status tell_of_hang(struct controller *controller, uint64_t turn) {
  json_auto_t *stack = NULL;
  TRY(controller_goto(controller, turn));
  TRY(replay_last_stack(&controller->replay, &stack));
  if (json_array_size(stack))
    say("turn %s gets no further than:", grouped(turn).text);
  for (size_t i = 0; i < json_array_size(stack); i++)
    say("  #%zu %s", i, json_string_value(json_array_get(stack, i)));
  return STATUS_OK;
}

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
  bool hangs = controller->replay.attempt.turn && controller->replay.attempt.result == ATTEMPT_TIMED_OUT;
  return hangs ? tell_of_hang(controller, controller->replay.attempt.turn) : STATUS_OK;
}

static enum status read_plan(const char *const *values, struct attempt_plan *plan, struct limits *limits,
                             struct scenario *scenario) {
  *plan = (struct attempt_plan){values[PROGRAM] && !values[SEED] ? STRATEGY_FOLLOW : STRATEGY_RANDOM, 1};
  *limits = (struct limits){UINT64_MAX, INT64_MAX, .scenario = scenario};
  TRY(read_scenario(values[FAULTS], values[ALWAYS], values[EVENTUALLY], scenario));
  TRY(seed_option(values[SEED], &plan->seed));
  if (values[STRATEGY])
    TRY(parse_strategy(values[STRATEGY], &plan->strategy));
  if (plan->strategy == STRATEGY_DPOR || plan->strategy == STRATEGY_BRUTE)
    return FAIL(STATUS_USAGE, "%s takes many runs, so it is for `turnback explore`", values[STRATEGY]);
  TRY(count_option("max-turns", values[MAX_TURNS], UINT64_MAX, &limits->turns));
  TRY(duration_option("max-time", values[MAX_TIME], &limits->time));
  TRY(duration_option("turn-timeout", values[TURN_TIMEOUT], &limits->timeout));
  if (values[OUTPUT] && values[PROGRAM])
    return FAIL(STATUS_USAGE, "a branch shares its parent's program, so -o and --program do not go together");
  return values[OUTPUT] ? check_branch_path(values[OUTPUT]) : STATUS_OK;
}

/* Lowers `*to` to the turn at which the other build leaves the recording, if it does. */
static enum status find_departure(struct controller *controller, uint64_t *to) {
  enum status status = controller_goto(controller, *to);
  const struct status_page *status_page = controller->replay.status_page;
  if (status != STATUS_DIVERGED || !status_page || !status_page->turn)
    return status;
  say("%s", tb__failure());
  json_array_clear(controller->setting.backtrace);
  *to = smaller(*to, status_page->turn);
  return STATUS_OK;
}

/* Lowers `*to` to a turn at which a free run can start. This comes first, since output cannot be taken back. */
static enum status find_start(struct controller *controller, uint64_t *to) {
  AUTO_START_POINT trial = {0};
  TRY(start_point_reach(controller, *to, (struct limits){0}, &trial));
  tell_of_earlier_start(&trial, *to);
  *to = trial.turn;
  return STATUS_OK;
}

static enum status replay_then_free(struct controller *controller, const struct arguments *arguments, int *exit_code) {
  const char *const *values = arguments->values;
  struct attempt_plan plan;
  struct limits limits;
  struct scenario scenario = {0};
  uint64_t from, to;
  AUTO_START_POINT start_point = {0};
  AUTO_RESULT result = {0};
  AUTO_FREE char *branch = NULL;
  TRY(read_plan(values, &plan, &limits, &scenario));
  TRY(inherit_conditions(&controller->recording, &scenario));
  TRY(locate_range(controller, values[FROM], values[TO], &from, &to));
  to = free_turn(&controller->recording, to);
  if (values[PROGRAM])
    TRY(find_departure(controller, &to));
  uint64_t flags = TRY_OUTPUT | (values[OUTPUT] ? TRY_TRACE : 0);
  if (scenario.eventually.size && !values[MAX_TURNS]) { /* or it might wait for ever */
    limits.turns = DEFAULT_FREE_TURNS;
  } else if (values[PROGRAM] && !values[MAX_TURNS] &&
             !values[MAX_TIME]) { /* or a timer might keep a test going for ever */
    limits.turns = controller->recording.last_turn + 1 - to + DEFAULT_FREE_TURNS;
    flags |= TRY_UNTIL_QUIET;
  }
  if (controller->recording.last_mark.workers > 1)
    TRY(find_start(controller, &to));
  hide_progress_if_output_shows();
  uint64_t run_up = larger(run_up_turn(controller, to), from = smaller(from, to));
  TRY(run_up > controller->recording.last_turn ? controller_goto(controller, run_up)
                                               : reproduce(controller, from, run_up));
  if (recording_span(&controller->recording, from) != recording_span(&controller->recording, to))
    TRY(controller_goto(controller, run_up));
  TRY(start_point_open(controller, to, limits, true, &start_point));
  TRY(try_once(&start_point, &plan, flags, &result));
  if (result.verdict == VERDICT_NEVER || !is_failure(result.verdict))
    TRY(require_condition_fields(&scenario, result.fields_seen));
  AUTO_FREE char *ending = result_in_words(&result, &scenario, false);
  say("replayed %s, and ran free for %s; %s%s", turn_range(from, to - 1).text, grouped(result.turns).text,
      result.verdict == VERDICT_LEFT ? "the run left the recording: " : "", ending);
  *exit_code = is_failure(result.verdict);
  if (!values[OUTPUT])
    return STATUS_OK;
  TRY(save_branch(&start_point, &result, values[OUTPUT], &branch));
  tell_of_branch(&start_point, &result, branch);
  return STATUS_OK;
}

static enum status run(const struct arguments *arguments, int *exit_code) {
  const char *const *values = arguments->values;
  for (int i = THEN_FREE + 1; i < OPTION_COUNT; i++)
    if (values[i] && !values[THEN_FREE])
      return FAIL(STATUS_USAGE, "--%s needs --then-free; see `turnback replay --help`", replay_command.options[i].name);
  return travel(&(struct controller){.setting = {.program = values[PROGRAM], .keeps_files = values[THEN_FREE]},
                                     .from_start = values[FROM_START]},
                arguments, values[TURN_TIMEOUT], exit_code, values[THEN_FREE] ? replay_then_free : replay);
}

const struct command replay_command = {
    .name = "replay",
    .summary = "run a recording again, with the program's output",
    .operands = "REC",
    .operand_count = 1,
    .details =
        "Runs the recorded turns again, in order. The exit code is 0 if the program did what it did before, a crash\n"
        "included, and 3 if it diverged. With --then-free it goes on in an order of its own, from --to or from where\n"
        "another --program departs; the exit code is then 1 if that run fails.\n\n" TURN_HELP,
    .example = "turnback replay bank.rec --from last-1000",
    .options = {[FROM] = {"from", "TURN", "start at this turn, by way of the nearest snapshot"},
                [TO] = {"to", "TURN", "stop just before this turn"},
                [PROGRAM] = {"program", "PATH", "use another build of the program, from its start"},
                [FROM_START] = FROM_START_OPTION,
                [TURN_TIMEOUT] = TURN_TIMEOUT_OPTION,
                [INEXACT] = INEXACT_OPTION,
                [THEN_FREE] = {"then-free", NULL, "then run free"},
                [SEED] = {"seed", "N", "the same seed gives the same free run (default: 1)"},
                [STRATEGY] = {"strategy", "NAME",
                              "random, pct, delay or follow (default: random; with --program alone, follow)"},
                [MAX_TURNS] = {"max-turns", "N", "end the free run after this many turns"},
                [MAX_TIME] = {"max-time", "TIME", "or after this long"},
                [FAULTS] = FAULTS_OPTION,
                [ALWAYS] = ALWAYS_OPTION,
                [EVENTUALLY] = EVENTUALLY_OPTION,
                [OUTPUT] = {"output", "BRANCH", "save it as a branch", 'o'}},
    .run = run,
};
