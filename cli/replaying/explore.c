#include "timetravel/explore/explore.h"
#include "cli/common/branches.h"
#include "cli/common/scenario.h"
#include "cli/common/terminal.h"
#include "cli/common/travel.h"
#include "snapshot/store/folder.h"
#include "timetravel/explore/simplify.h"
#include "timetravel/syntax/units.h"

#define DEFAULT_RUNS 10000
#define DEFAULT_TIME (10 * SECOND)
#define GROUPS_SHOWN 10

enum {
  FROM,
  STRATEGY,
  RUNS,
  SEED,
  JOBS,
  SHARD,
  OUTPUT,
  MAX_TURNS,
  MAX_TIME,
  FAULTS,
  ALWAYS,
  EVENTUALLY,
  KEEP_GOING,
  SHOW_OUTPUT,
  JSON,
  FROM_START,
  TURN_TIMEOUT,
  INEXACT
};

/* Schedulers count from 0 or from 1, so 0 and N are the same shard. */
static enum status read_shard(const char *text, struct exploration *plan) {
  AUTO_FREE char *copy = tb__format("%s", text);
  char *rest = copy, *index = strsep(&rest, "/");
  if (!rest || !parse_count(index, &plan->shard) || !parse_count(rest, &plan->shards) || !plan->shards ||
      plan->shard > plan->shards)
    return FAIL(STATUS_USAGE, "--shard takes I/N, with I from 1 to N or from 0 to N - 1, not '%s'", text);
  plan->shard %= plan->shards;
  if (plan->shards > 1 && (plan->strategy == STRATEGY_DPOR || plan->strategy == STRATEGY_BRUTE))
    return FAIL(STATUS_USAGE, "%s has no seeds for --shard to split", strategy_name(plan->strategy));
  return STATUS_OK;
}

static enum status read_options(const char *const *values, struct exploration *plan, struct limits *limits,
                                struct scenario *scenario) {
  *plan = (struct exploration){STRATEGY_MIXED,     DEFAULT_RUNS,       1, tb__usable_cores(), 0, 1,
                               values[KEEP_GOING], values[SHOW_OUTPUT]};
  *limits = (struct limits){DEFAULT_FREE_TURNS, DEFAULT_TIME, .scenario = scenario};
  TRY(read_scenario(values[FAULTS], values[ALWAYS], values[EVENTUALLY], scenario));
  if (values[STRATEGY] && strcmp(values[STRATEGY], "mixed") != 0)
    TRY(parse_strategy(values[STRATEGY], &plan->strategy));
  if (scenario->faults && (plan->strategy == STRATEGY_DPOR || plan->strategy == STRATEGY_BRUTE))
    return FAIL(STATUS_USAGE, "%s tries orders alone, so it does not go with --faults", values[STRATEGY]);
  TRY(count_option("runs", values[RUNS], INT64_MAX, &plan->runs));
  TRY(seed_option(values[SEED], &plan->seed));
  TRY(count_option("jobs", values[JOBS], JOBS_MAX, &plan->jobs));
  TRY(count_option("max-turns", values[MAX_TURNS], UINT64_MAX, &limits->turns));
  TRY(duration_option("max-time", values[MAX_TIME], &limits->time));
  TRY(duration_option("turn-timeout", values[TURN_TIMEOUT], &limits->timeout));
  if (values[SHOW_OUTPUT] && values[JSON])
    return FAIL(STATUS_USAGE, "--show-output and --json do not go together");
  if (values[SHARD])
    TRY(read_shard(values[SHARD], plan));
  return values[OUTPUT] ? check_branch_path(values[OUTPUT]) : STATUS_OK;
}

static uint64_t left_after(const struct tally *tally, unsigned percent) {
  return tally->left_after ? tally->left_after[(tally->verdicts[VERDICT_LEFT] - 1) * percent / 100] : 0;
}

static json_t *groups_as_list(json_t *groups, const char *key) {
  json_t *list = json_array(), *group;
  const char *words;
  json_object_foreach(groups, words, group) {
    json_t *item = json_pack("{ss}", key, words);
    json_object_update(item, group);
    json_array_append_new(list, item);
  }
  return list;
}

static void print_as_json(const struct start_point *start_point, const struct tally *tally,
                          const struct result_of_run *saved, const char *branch) {
  json_auto_t *report =
      json_pack("{sIsIsIsbsosIsIsIsoso}", "runs", (json_int_t)tally->runs, "failures", (json_int_t)tally->failures,
                "left_recording", (json_int_t)tally->verdicts[VERDICT_LEFT], "exhausted", tally->exhausted, "branch",
                branch ? text_to_json(branch) : json_null(), "from", (json_int_t)start_point->turn, "turns",
                (json_int_t)tally->turns, "bounded", (json_int_t)tally->verdicts[VERDICT_BOUNDED], "causes",
                groups_as_list(tally->causes, "failure"), "left_because", groups_as_list(tally->departures, "reason"));
  if (tally->verdicts[VERDICT_LEFT])
    json_object_set_new(report, "left_after",
                        json_pack("{sIsIsI}", "least", (json_int_t)left_after(tally, 0), "median",
                                  (json_int_t)left_after(tally, 50), "most", (json_int_t)left_after(tally, 100)));
  struct novelty novelty = tally_novelty(tally);
  json_object_set_new(report, "faults", json_integer((json_int_t)tally->faults));
  json_object_set_new(report, "reached",
                      json_pack("{sIsIsIsIsI}", "pairs", (json_int_t)novelty.pairs, "states",
                                (json_int_t)novelty.states, "last_runs", (json_int_t)novelty.runs, "new_pairs",
                                (json_int_t)novelty.new_pairs, "new_states", (json_int_t)novelty.new_states));
  if (saved->flags & VERDICT_SHRUNK)
    json_object_set_new(report, "departures", json_integer((json_int_t)saved->departures));
  print_json(report);
}

static void show_groups(json_t *groups, bool with_first) {
  const char *words;
  json_t *group;
  size_t shown = 0;
  json_object_foreach(groups, words, group) {
    if (shown++ == GROUPS_SHOWN)
      break;
    print("  %7s  %s", grouped(json_count(group, "count")).text, words);
    if (with_first)
      printf(" (first in run %s, by %s)", grouped(json_count(group, "run")).text, json_text(group, "strategy"));
    end_line();
  }
  if (json_object_size(groups) > GROUPS_SHOWN)
    printf("  and %zu more kinds\n", json_object_size(groups) - GROUPS_SHOWN);
}

static void show_novelty(struct novelty novelty) {
  printf("they reached %s pair%s of messages", grouped(novelty.pairs).text, novelty.pairs == 1 ? "" : "s");
  if (novelty.states)
    printf(" and %s state%s", grouped(novelty.states).text, novelty.states == 1 ? "" : "s");
  printf("; in the last %s, ", novelty.runs == 1 ? "run" : grouped(novelty.runs).text);
  if (!novelty.new_pairs && !novelty.new_states)
    puts("nothing was new");
  else if (novelty.states)
    printf("%s and %s were new, so more runs may find more\n", grouped(novelty.new_pairs).text,
           grouped(novelty.new_states).text);
  else
    printf("%s %s new, so more runs may find more\n", grouped(novelty.new_pairs).text,
           novelty.new_pairs == 1 ? "was" : "were");
}

/* A search that could not have failed must not pass for one that did not. */
static enum status check_scenario(const struct scenario *scenario, const struct tally *tally) {
  TRY(require_condition_fields(scenario, tally->fields_seen));
  for (int i = 0; i < 2; i++) {
    AUTO_FREE char *pattern = pattern_never_seen(i ? &scenario->eventually : &scenario->always, tally->fields_seen[i]);
    if (pattern)
      say("warning: no actor has had a name like %s", pattern);
  }
  if (scenario->always.size && !tally->has_judged)
    say("warning: --always was never judged, since what follows its `when` never held, or its fields had no values "
        "that it could use");
  if (scenario->faults && !tally->faults)
    say("warning: no run met a fault of those kinds");
  return STATUS_OK;
}

static void show_tally(const struct start_point *start_point, const struct tally *tally) {
  printf("%s run%s from turn %s; %s failed\n", grouped(tally->runs).text, tally->runs == 1 ? "" : "s",
         grouped(start_point->turn).text, tally->failures ? grouped(tally->failures).text : "none");
  show_groups(tally->causes, true);
  if (tally->verdicts[VERDICT_BOUNDED])
    printf("%s reached --max-turns or --max-time\n", grouped(tally->verdicts[VERDICT_BOUNDED]).text);
  if (tally->verdicts[VERDICT_LEFT])
    printf("%s left the recording, after %s to %s turns, with a median of %s\n",
           grouped(tally->verdicts[VERDICT_LEFT]).text, grouped(left_after(tally, 0)).text,
           grouped(left_after(tally, 100)).text, grouped(left_after(tally, 50)).text);
  show_groups(tally->departures, false);
  if (tally->faults)
    printf("they met %s fault%s\n", grouped(tally->faults).text, tally->faults == 1 ? "" : "s");
  if (!tally->failures && !tally->exhausted && tally->discovery_count)
    show_novelty(tally_novelty(tally));
  if (tally->exhausted)
    printf("exhausted: every order that can differ has been tried%s\n",
           tally->verdicts[VERDICT_LEFT] ? ", as far as the recording reaches"
           : tally->by_chance            ? ", with one set of random bytes and clock readings"
                                         : "");
}

static enum status save_if_it_fails(struct start_point *start_point, const struct result_of_run *saved,
                                    const char *output, char **branch) {
  if (is_failure(saved->verdict))
    return save_branch(start_point, saved, output, branch);
  say("that run does not fail a second time, so it is not saved; the program depends on something that is not "
      "recorded");
  return STATUS_OK;
}

/* To replay an epoch takes time, so that is done only once runs have needed it. */
static enum status explore_with_whole_files(struct controller *controller, struct start_point *start_point,
                                            struct exploration plan, struct tally *tally) {
  struct limits limits = start_point->limits;
  uint64_t turn = start_point->turn;
  plan.minds_spoiled = (limits.base = earlier_base(controller, turn)) != 0;
  TRY(explore(start_point, &plan, tally));
  if (!tally->is_spoiled)
    return STATUS_OK;
  say("a file changed while this snapshot was being stored, so the runs start again, by way of the one before");
  start_point_close(start_point);
  tally_free(tally);
  *start_point = (struct start_point){0};
  *tally = (struct tally){0};
  plan.minds_spoiled = false;
  TRY(start_point_reach(controller, turn, limits, start_point));
  return explore(start_point, &plan, tally);
}

static enum status search(struct controller *controller, const struct arguments *arguments, int *exit_code) {
  const char *const *values = arguments->values;
  struct exploration plan;
  struct limits limits;
  struct scenario scenario = {0};
  uint64_t from, to;
  AUTO_START_POINT start_point = {0};
  AUTO_TALLY tally = {0};
  AUTO_RESULT saved = {0};
  AUTO_FREE char *branch = NULL;
  TRY(read_options(values, &plan, &limits, &scenario));
  TRY(inherit_conditions(&controller->recording, &scenario));
  TRY(locate_range(controller, values[FROM], NULL, &from, &to));
  from = free_turn(&controller->recording, from);
  TRY(start_point_reach(controller, from, limits, &start_point));
  tell_of_earlier_start(&start_point, from);
  catch_interrupts();
  enum status status = explore_with_whole_files(controller, &start_point, plan, &tally);
  if (status != STATUS_INTERRUPTED)
    TRY(status);
  if (status == STATUS_OK && (!tally.failures || tally.first_failure.verdict == VERDICT_NEVER))
    TRY(check_scenario(&scenario, &tally));
  if (tally.left_after)
    qsort(tally.left_after, tally.verdicts[VERDICT_LEFT], sizeof *tally.left_after, compare_numbers);
  if (!values[JSON])
    show_tally(&start_point, &tally);
  fflush(stdout);
  *exit_code = tally.failures ? 1 : (int)status;
  status = tally.failures ? simplify_failure(&start_point, &tally.first_failure, plan.jobs, status == STATUS_OK, &saved)
                          : STATUS_OK;
  if (tally.failures && status == STATUS_OK)
    status = save_if_it_fails(&start_point, &saved, values[OUTPUT], &branch);
  if (values[JSON])
    print_as_json(&start_point, &tally, &saved, status == STATUS_OK ? branch : NULL);
  if (status == STATUS_OK && branch)
    tell_of_branch(&start_point, &saved, branch);
  return status;
}

static enum status run(const struct arguments *arguments, int *exit_code) {
  TRY(read_options(arguments->values, &(struct exploration){0}, &(struct limits){0},
                   &(struct scenario){0})); /* before any slow work */
  return travel(&(struct controller){.setting.keeps_files = true, .from_start = arguments->values[FROM_START]},
                arguments, NULL, exit_code, search);
}

const struct command explore_command = {
    .name = "explore",
    .summary = "try other orders of messages, and faults, to find a run that fails",
    .operands = "REC",
    .operand_count = 1,
    .details =
        "From a turn of the recording, runs the program again and again in other orders that the runtime could take.\n"
        "A failure is a crash, a failed check, an exit code other than 0, a turn that never ends, going quiet with a\n"
        "promise still awaited, or a broken condition. The first is shrunk and saved as a branch, and the exit code "
        "is\n"
        "then 1.\n\n" TURN_HELP,
    .example = "turnback explore bank.rec --from last-5000 -o bug.rec",
    .options =
        {[FROM] = {"from", "TURN", "where the runs start (default: first)"},
         [STRATEGY] = {"strategy", "NAME",
                       "random, pct, delay, dpor, learn, brute or follow (default: mixed, of several)"},
         [RUNS] = {"runs", "N", "at most this many, over all shards (default: 10,000)"},
         [SEED] = {"seed", "N", "the same seed gives the same runs (default: 1)"},
         [JOBS] = {"jobs", "N", "runs at a time (default: one a core)"},
         [SHARD] = {"shard", "I/N", "do only the Ith of N parts of the runs"},
         [OUTPUT] = {"output", "BRANCH", "where to save a failure (default: REC-branch.rec, here)", 'o'},
         [MAX_TURNS] = {"max-turns", "N", "end a run after this many turns (default: 10,000)"},
         [MAX_TIME] = {"max-time", "TIME", "or after this long (default: 10s)"},
         [FAULTS] = FAULTS_OPTION,
         [ALWAYS] = ALWAYS_OPTION,
         [EVENTUALLY] = EVENTUALLY_OPTION,
         [KEEP_GOING] = {"keep-going", NULL, "do not stop at the first failure; group them by cause"},
         [SHOW_OUTPUT] = {"show-output", NULL, "let the output of the runs through"},
         [JSON] = {"json", NULL, "print one JSON object"},
         [FROM_START] = FROM_START_OPTION,
         [INEXACT] = INEXACT_OPTION,
         [TURN_TIMEOUT] = {"turn-timeout", "TIME",
                           "a turn that takes this long never ends (default: 1s + 20 times the longest recorded)"}},
    .run = run,
};
