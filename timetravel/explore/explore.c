#include "timetravel/explore/explore.h"

#include "timetravel/syntax/units.h"

#define BATCH_RUNS 16
#define BATCHES_AHEAD 3 /* for each job */

/* In the mix, every fourth batch is dpor's, for a start. It keeps its state in one job. */
#define DPOR_PERIOD 4
#define DPOR_BATCHES 64

/* With faults, dpor has none, and so many batches in DPOR_PERIOD are of the strategy that learns. */
#define LEARNING_BATCHES 2

/* If none of so many has needed what is spoiled, few will. */
#define SPOILED_RUNS_MAX 32

#define PROGRESS_PERIOD (200 * MILLISECOND)

struct explorer {
  const struct exploration *plan;
  struct start_point *start_point;
  struct tally *tally;
  struct replay *jobs;
  uint64_t job_count, run_count; /* of this shard */
  bool dpor_was_bounded;
};

void tally_free(struct tally *tally) {
  json_decref(tally->causes);
  json_decref(tally->departures);
  free(tally->left_after);
  free(tally->features);
  free(tally->discoveries);
  result_free(&tally->first_failure);
}

static bool is_systematic(enum strategy strategy) {
  return strategy == STRATEGY_DPOR || strategy == STRATEGY_BRUTE;
}

static enum strategy strategy_of_run(const struct explorer *explorer, uint64_t batch, uint64_t seed) {
  const struct exploration *plan = explorer->plan;
  if (plan->strategy != STRATEGY_MIXED)
    return plan->strategy;
  if (recording_is_of_guest(explorer->start_point->setting.recording))
    return explorer->start_point->limits.scenario->faults && blend(seed, 1) % 2 ? STRATEGY_FOLLOW
           : blend(seed, 0) % 2                                                 ? STRATEGY_DELAY
                                                                                : STRATEGY_RANDOM;
  if (explorer->start_point->limits.scenario->faults)
    return batch % DPOR_PERIOD < LEARNING_BATCHES ? STRATEGY_LEARN
           : blend(seed, 1) % 4                   ? STRATEGY_FOLLOW
                                                  : blend(seed, 0) % (STRATEGY_DELAY + 1);
  bool for_dpor = plan->shards == 1 && batch % DPOR_PERIOD == DPOR_PERIOD - 1 && batch / DPOR_PERIOD < DPOR_BATCHES;
  return for_dpor ? STRATEGY_DPOR : blend(seed, 0) % (STRATEGY_DELAY + 1);
}

/* The runs of one batch learn in one lane, which its seeds name. */
static struct attempt_plan plan_of_run(const struct explorer *explorer, uint64_t run) {
  const struct exploration *plan = explorer->plan;
  uint64_t seed = blend(plan->seed, run * plan->shards + plan->shard), batch = run / BATCH_RUNS;
  enum strategy strategy = strategy_of_run(explorer, batch, seed);
  uint64_t lane = (batch + batch / DPOR_PERIOD * LEARNING_BATCHES) % LEARNING_LANES;
  return (struct attempt_plan){strategy, strategy == STRATEGY_LEARN ? seed - seed % LEARNING_LANES + lane : seed,
                               .sites = plan->sites};
}

static struct replay *job_of(const struct explorer *explorer, uint64_t batch) {
  struct attempt_plan first = plan_of_run(explorer, batch * BATCH_RUNS);
  uint64_t place = is_systematic(first.strategy)      ? DPOR_PERIOD - 1
                   : first.strategy == STRATEGY_LEARN ? first.seed % LEARNING_LANES
                                                      : batch;
  return &explorer->jobs[place % larger(explorer->job_count, 1)];
}

static void send_batch(const struct explorer *explorer, uint64_t batch) {
  if (batch * BATCH_RUNS >= explorer->run_count)
    return;
  struct replay *job = job_of(explorer, batch);
  struct writer *out = begin_try(explorer->start_point, job, CONTROL_TRY,
                                 explorer->plan->sites | (explorer->plan->show_output ? TRY_OUTPUT : 0));
  for (uint64_t run = batch * BATCH_RUNS; run < smaller((batch + 1) * BATCH_RUNS, explorer->run_count); run++) {
    struct attempt_plan plan = plan_of_run(explorer, run);
    tb__write_number(out, plan.strategy);
    tb__write_number(out, plan.seed);
  }
  tb__channel_send(&job->channel, NULL);
}

static void count_under(const struct explorer *explorer, json_t *groups, const struct result_of_run *result) {
  uint64_t run = explorer->tally->runs;
  AUTO_FREE char *words = result_in_words(result, explorer->start_point->limits.scenario, true);
  json_auto_t *key = text_to_json(words);
  json_t *group = json_object_get(groups, json_string_value(key));
  if (!group)
    json_object_set_new(groups, json_string_value(key),
                        group = json_pack("{sisIss}", "count", 0, "run", (json_int_t)run, "strategy",
                                          strategy_name(result->plan.strategy)));
  json_object_set_new(group, "count", json_integer((json_int_t)json_count(group, "count") + 1));
}

static void count_findings(struct tally *tally, const struct result_of_run *result) {
  tally->faults += result->fault_count;
  tally->has_judged |= result->flags & VERDICT_JUDGED;
  for (size_t i = 0; i < COUNT(tally->fields_seen); i++)
    tally->fields_seen[i] |= result->fields_seen[i];
  for (struct reader finds = {result->finds.data, result->finds.data + result->finds.size}; finds.at < finds.end;) {
    uint64_t feature = tb__read_number(&finds) % FEATURE_COUNT;
    if (!(tally->features[feature / 8] >> feature % 8 & 1))
      *APPEND(tally->discoveries, tally->discovery_count) =
          (struct discovery){tally->runs, feature >= PAIR_FEATURE_COUNT};
    tally->features[feature / 8] |= (uint8_t)(1 << feature % 8);
  }
}

struct novelty tally_novelty(const struct tally *tally) {
  struct novelty novelty = {(tally->runs + 9) / 10};
  for (const struct discovery *each = tally->discoveries; each < tally->discoveries + tally->discovery_count; each++) {
    ++*(each->is_state ? &novelty.states : &novelty.pairs);
    *(each->is_state ? &novelty.new_states : &novelty.new_pairs) += each->run > tally->runs - novelty.runs;
  }
  return novelty;
}

static bool is_to_be_kept(const struct explorer *explorer, const struct result_of_run *failure) {
  const struct result_of_run *like = explorer->plan->like, *kept = &explorer->tally->first_failure;
  if (!like)
    return !is_failure(kept->verdict);
  const struct scenario *scenario = explorer->start_point->limits.scenario;
  AUTO_FREE char *words = result_in_words(failure, scenario, true), *wanted = result_in_words(like, scenario, true);
  /* One fault often breaks several of the rules that the program's function checks. */
  bool is_alike =
      strcmp(words, wanted) == 0 || (like->verdict == VERDICT_SYSTEM_CHECK && failure->verdict == like->verdict);
  return is_alike && (!is_failure(kept->verdict) || complexity_of(failure) < complexity_of(kept));
}

/* Returns whether to go on. In the mix, other strategies may yet draw other random bytes than dpor has. */
static bool count_run(struct explorer *explorer, struct result_of_run *result) {
  struct tally *tally = explorer->tally;
  tally->runs++;
  tally->turns += result->turns;
  count_findings(tally, result);
  tally->by_chance |= result->flags & VERDICT_BY_CHANCE;
  explorer->dpor_was_bounded |= is_systematic(result->plan.strategy) && result->verdict == VERDICT_BOUNDED;
  if (result->verdict == VERDICT_LEFT) {
    count_under(explorer, tally->departures, result);
    *APPEND(tally->left_after, tally->verdicts[VERDICT_LEFT]) = result->turns;
  } else {
    tally->verdicts[result->verdict]++;
  }
  tally->tried_all |= result->flags & VERDICT_LAST;
  tally->exhausted = tally->tried_all && !explorer->dpor_was_bounded &&
                     (explorer->plan->strategy != STRATEGY_MIXED || !tally->by_chance);
  if (is_failure(result->verdict))
    count_under(explorer, tally->causes, result);
  tally->failures += is_failure(result->verdict);
  if (is_failure(result->verdict) && is_to_be_kept(explorer, result)) {
    result_free(&tally->first_failure);
    tally->first_failure = *result;
    *result = (struct result_of_run){0};
  }
  tally->is_spoiled = explorer->plan->minds_spoiled && result->flags & VERDICT_SPOILED &&
                      tally->runs <= SPOILED_RUNS_MAX && !tally->failures;
  return !tally->is_spoiled && (explorer->plan->keep_going || !tally->failures) && !tally->exhausted &&
         !(tally->tried_all && explorer->plan->strategy != STRATEGY_MIXED);
}

static void show_progress(const struct explorer *explorer) {
  const struct tally *tally = explorer->tally;
  AUTO_FREE char *activity = tb__format("%s: %s of %s runs, %s failed, %s left the recording",
                                        explorer->plan->like ? "looking for a simpler failure" : "exploring",
                                        grouped(tally->runs).text, grouped(explorer->run_count).text,
                                        grouped(tally->failures).text, grouped(tally->verdicts[VERDICT_LEFT]).text);
  explorer->start_point->setting.observer->progress(activity, 0, 0);
}

static enum status do_runs(struct explorer *explorer) {
  uint64_t ahead = BATCHES_AHEAD * explorer->job_count;
  for (uint64_t i = 0; i < explorer->job_count; i++)
    TRY(replay_fork(&explorer->start_point->replay, &explorer->jobs[i]));
  for (uint64_t batch = 0; batch < ahead; batch++)
    send_batch(explorer, batch);
  int64_t shown_at = tb__clock(CLOCK_MONOTONIC);
  for (uint64_t run = 0; run < explorer->run_count; run++) {
    AUTO_RESULT result = {.plan = plan_of_run(explorer, run)};
    TRY(take_result(job_of(explorer, run / BATCH_RUNS), &result));
    if (!count_run(explorer, &result))
      break;
    if ((run + 1) % BATCH_RUNS == 0)
      send_batch(explorer, run / BATCH_RUNS + ahead);
    if (tb__clock(CLOCK_MONOTONIC) - shown_at < PROGRESS_PERIOD)
      continue;
    show_progress(explorer);
    shown_at = tb__clock(CLOCK_MONOTONIC);
  }
  return STATUS_OK;
}

enum status explore(struct start_point *start_point, const struct exploration *exploration, struct tally *tally) {
  struct explorer explorer = {exploration, start_point, tally};
  TRY(check_strategy(start_point, exploration->strategy));
  explorer.run_count =
      exploration->runs / exploration->shards + (exploration->shard < exploration->runs % exploration->shards);
  explorer.job_count =
      is_systematic(exploration->strategy) ? 1 : smaller(exploration->jobs, explorer.run_count / BATCH_RUNS + 1);
  AUTO_FREE struct replay *jobs = explorer.jobs = tb__allocate(explorer.job_count * sizeof *jobs);
  *tally =
      (struct tally){.causes = json_object(), .departures = json_object(), .features = tb__allocate(FEATURE_COUNT / 8)};
  enum status status = do_runs(&explorer);
  start_point->setting.observer->progress(NULL, 0, 0);
  for (uint64_t i = 0; i < explorer.job_count; i++)
    replay_close(&jobs[i]);
  return status;
}
