/* The commands that deliver messages in another order. What comes of that is a branch in a temporary folder, which
 * takes the recording's place so that every other command works on it. */
#include "cli/common/branches.h"
#include "cli/common/show.h"
#include "cli/common/terminal.h"
#include "cli/common/views.h"
#include "cli/prompt/debugger.h"
#include "timetravel/explore/branch.h"
#include "timetravel/query/changes.h"
#include "timetravel/syntax/units.h"

#define OPTIONS_SHOWN 200
#define MANUAL_TURNS_MAX 10000

struct experiment {
  struct controller *parent, controller;
  struct temporary folder;
  uint64_t turn, *options; /* where it begins, and the one that was taken at each turn since */
  size_t count;
};

static void experiment_free(struct experiment *experiment) {
  if (experiment && experiment->controller.setting.recording)
    controller_close(&experiment->controller);
  if (experiment) {
    temporary_remove(&experiment->folder);
    free(experiment->options);
  }
  free(experiment);
}

void debugger_end_experiment(struct debugger *debugger) {
  if (!debugger->experiment)
    return;
  debugger->controller = debugger->experiment->parent;
  debugger->turn = smaller(debugger->turn, debugger->experiment->turn);
  experiment_free(debugger->experiment);
  debugger->experiment = NULL;
}

/* One that has got as far as `turn`. */
static struct experiment *experiment_up_to(const struct debugger *debugger, uint64_t turn) {
  const struct experiment *present = debugger->experiment;
  struct experiment *made = tb__allocate(sizeof *made);
  made->parent = present ? present->parent : debugger->controller;
  made->turn = present && present->turn <= turn ? present->turn : free_turn(&made->parent->recording, turn);
  for (size_t i = 0; present && present->turn + i < turn && i < present->count; i++)
    *APPEND(made->options, made->count) = present->options[i];
  return made;
}

static enum status run_experiment(const struct experiment *experiment, struct start_point *start_point,
                                  struct result_of_run *result) {
  struct attempt_plan plan = {STRATEGY_MANUAL};
  controller_keep_files(experiment->parent);
  TRY(start_point_reach(experiment->parent, experiment->turn, (struct limits){MANUAL_TURNS_MAX, INT64_MAX},
                        start_point));
  if (start_point->turn != experiment->turn)
    return FAIL(STATUS_USAGE, SHARED_LOCK "; go there to choose another order", grouped(start_point->turn).text);
  for (size_t i = 0; i < experiment->count; i++)
    tb__write_number(&plan.steps, experiment->options[i]);
  enum status status = try_once(start_point, &plan, TRY_TRACE, result);
  free(plan.steps.data);
  return status;
}

static void show_ending(const struct result_of_run *result) {
  AUTO_FREE char *words = result_in_words(result, &(struct scenario){0}, false);
  print("%s%s", result->verdict == VERDICT_LEFT ? "the run leaves the recording: " : "", words);
  end_line();
}

static void show_options(const struct result_of_run *result) {
  for (size_t i = 0; i < smaller(json_array_size(result->options), OPTIONS_SHOWN); i++) {
    printf("  %3zu  ", i + 1);
    show_turn(json_array_get(result->options, i));
    end_line();
  }
  if (json_array_size(result->options) > OPTIONS_SHOWN)
    printf("  and %s more\n", grouped(json_array_size(result->options) - OPTIONS_SHOWN).text);
  if (result->verdict != VERDICT_REDUNDANT)
    show_ending(result);
}

enum status do_choices(struct debugger *debugger, char *rest) {
  (void)rest;
  struct experiment *experiment = experiment_up_to(debugger, debugger->turn);
  AUTO_START_POINT start_point = {0};
  AUTO_RESULT result = {0};
  enum status status = run_experiment(experiment, &start_point, &result);
  if (status == STATUS_OK)
    show_options(&result);
  experiment_free(experiment);
  return status;
}

static enum status open_draft(struct experiment *experiment, struct result_of_run *result) {
  const struct controller *parent = experiment->parent;
  AUTO_START_POINT start_point = {0};
  TRY(run_experiment(experiment, &start_point, result));
  if (result->turns < experiment->count)
    return FAIL(STATUS_USAGE, "there is no choice %" PRIu64 "; `choices` lists them",
                experiment->options[experiment->count - 1] + 1);
  if (result->verdict == VERDICT_LEFT && result->flags & VERDICT_IN_TURN)
    return FAIL(STATUS_USAGE, "that would leave the recording: %s <- %s %s", result->actor, result->message,
                result->detail);
  TRY(temporary_make_anywhere(&experiment->folder));
  TRY(branch_draft(&start_point, result, experiment->folder.path));
  experiment->controller =
      (struct controller){{.observer = parent->setting.observer, .timeout = parent->setting.timeout},
                          parent->from_start,
                          .checkpoints.budget = parent->checkpoints.budget};
  return controller_open(&experiment->controller, experiment->folder.path);
}

enum status do_deliver(struct debugger *debugger, char *rest) {
  uint64_t option;
  if (!parse_count(rest, &option) || !option || debugger->in_gdb)
    return FAIL(STATUS_USAGE,
                debugger->in_gdb ? "leave gdb first" : "deliver takes one of the numbers that `choices` lists");
  struct experiment *experiment = experiment_up_to(debugger, debugger->turn);
  AUTO_RESULT result = {0};
  *APPEND(experiment->options, experiment->count) = option - 1;
  enum status status = open_draft(experiment, &result);
  if (status != STATUS_OK) {
    experiment_free(experiment);
    return status;
  }
  debugger_end_experiment(debugger);
  debugger->experiment = experiment;
  debugger->controller = &experiment->controller;
  debugger->turn = experiment->turn + experiment->count;
  TRY(do_diff(debugger, rest));
  debugger->turn -= (result.flags & VERDICT_IN_TURN) != 0; /* to stand before the turn that fails, as at any crash */
  show_options(&result);
  return STATUS_OK;
}

enum status do_save(struct debugger *debugger, char *rest) {
  const char *output = take_operand(&rest);
  AUTO_START_POINT start_point = {0};
  AUTO_RESULT result = {0};
  AUTO_FREE char *path = NULL;
  if (!debugger->experiment || debugger->in_gdb || *rest)
    return FAIL(STATUS_USAGE, "%s",
                debugger->in_gdb ? "leave gdb first"
                : *rest          ? "put a path with spaces in quotes"
                                 : "there is nothing to save until you `deliver` a message");
  if (*output)
    TRY(check_branch_path(output));
  TRY(run_experiment(debugger->experiment, &start_point, &result));
  TRY(save_branch(&start_point, &result, *output ? output : NULL, &path));
  tell_of_branch(&start_point, &result, path);
  return STATUS_OK;
}

enum status do_discard(struct debugger *debugger, char *rest) {
  if (!debugger->experiment || debugger->in_gdb)
    return FAIL(STATUS_USAGE, debugger->in_gdb ? "leave gdb first" : "this is the recording itself");
  debugger_end_experiment(debugger);
  return do_where(debugger, rest);
}
