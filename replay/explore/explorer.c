#include "replay/explore/explorer.h"

#include "replay/delivery/handover.h"
#include "replay/delivery/trace_writer.h"
#include "replay/explore/coverage.h"
#include "replay/explore/dpor.h"
#include "replay/explore/learning.h"
#include "replay/explore/properties.h"
#include "replay/explore/shrink.h"
#include "replay/explore/strategies.h"
#include "replay/files/stored.h"
#include "replay/protocol/answers.h"
#include "replay/seal/output.h"
#include "replay/world/calls.h"
#include "replay/world/outside.h"

/* Verdicts are sent together, but none waits longer than this. */
#define SENDING_PERIOD (20 * MILLISECOND)
#define CALIBRATION_TURNS_MAX 100000

static struct {
  const int *outputs;
  bool shows_output;
  unsigned faults;
  uint64_t choices; /* of a run in the recorded order, + 1; 0 until that is known */
} explorer;

static void show_output(bool show) {
  if (show != explorer.shows_output)
    tb__show_output(show ? explorer.outputs : NULL);
  explorer.shows_output = show;
}

static struct expression *read_expression(struct reader *fields) {
  size_t size;
  const char *code = tb__read_chars(fields, &size);
  return tb__expression_read(code, size);
}

static struct stored_files read_stored_files(struct reader *fields) {
  struct stored_files stored = {tb__read_number(fields), .fd = -1};
  size_t size;
  const uint8_t *list = (const uint8_t *)tb__read_chars(fields, &size);
  stored.list = (struct reader){list, list + size};
  if (tb__read_number(fields))
    stored.fd = tb__command_fd(0);
  for (int i = 1; stored.fd >= 0 && i < CONTROL_FDS; i++)
    TRUSTED(close, tb__command_fd(i));
  return stored;
}

void tb__explore_from(struct serial *serial, struct reader *fields, const int outputs[2],
                      void (*return_to_main)(void)) {
  uint64_t target = tb__read_number(fields), flags = tb__read_number(fields),
           recorded_order_turns = tb__read_number(fields);
  int64_t monotonic = (int64_t)tb__read_number(fields), wall = (int64_t)tb__read_number(fields);
  explorer.faults = (unsigned)tb__read_number(fields);
  struct expression *always = read_expression(fields), *eventually = read_expression(fields);
  struct stored_files stored = read_stored_files(fields);
  explorer.outputs = outputs;
  tb__show_output((explorer.shows_output = flags & TRY_OUTPUT) ? outputs : NULL);
  if (serial->guest) {
    for (; serial->turn < target; tb__serial_run(serial))
      tb__serial_prepare(serial);
    serial->guest->begin_runs(serial, recorded_order_turns, monotonic, wall);
  } else {
    tb__hand_over(serial, target, recorded_order_turns, &stored);
    tb__flush_output();
    tb__explore_calls_begin();
    tb__outside_begin(serial, monotonic, wall);
  }
  TRUSTED(close, stored.fd);
  tb__runs_begin(serial, return_to_main);
  if (!serial->guest)
    tb__properties_begin(serial, always, eventually);     /* which needs the guard that is installed by now */
  tb__write_number(tb__answer_begin(CONTROL_DONE), true); /* it knows of faults, properties and learning */
  tb__answer_send();
}

static struct plan read_plan(struct reader *fields) {
  struct plan plan = {.faults = explorer.faults, .flags = tb__read_number(fields)};
  plan.sites = plan.flags & SITE_BITS;
  plan.bounds.turns = tb__read_number(fields);
  plan.bounds.time = (int64_t)tb__read_number(fields);
  plan.bounds.timeout = (int64_t)tb__read_number(fields);
  return plan;
}

static void run_quietly(void) {
  struct plan plan = tb__plan;
  tb__plan.flags &= TRY_TAIL;
  show_output(false);
  tb__run();
  tb__plan = plan;
}

static void run(void) {
  show_output(tb__plan.flags & TRY_OUTPUT);
  tb__run();
}

static uint64_t likely_choices(void) {
  struct plan plan = tb__plan;
  if (!explorer.choices) {
    tb__plan = (struct plan){.bounds = plan.bounds};
    tb__plan.bounds.turns = smaller(plan.bounds.turns, CALIBRATION_TURNS_MAX);
    tb__plan_follow();
    run_quietly();
    explorer.choices = tb__report->choices + 1;
    tb__plan = plan;
  }
  return explorer.choices;
}

/* Input that is yet to come may depend on random bytes that went out, as a session's cookie does. */
static void plan_seeded(enum strategy strategy) {
  tb__plan.dice = tb__plan.seed;
  tb__plan.near = tb__recorded_order.has_input && tb__plan.seed % 4;
  if (tb__runtime.is_guest) {
    tb__plan.choices = strategy == STRATEGY_FOLLOW ? 0 : likely_choices();
    tb__plan.is_wild = strategy == STRATEGY_RANDOM;
  } else if (strategy == STRATEGY_LEARN)
    tb__plan_learning();
  else if (strategy == STRATEGY_PCT)
    tb__plan_pct(likely_choices());
  else if (strategy == STRATEGY_DELAY)
    tb__plan_delay(likely_choices());
  else if (strategy == STRATEGY_FOLLOW)
    tb__plan_follow();
  else
    tb__plan_random();
}

static bool is_systematic(enum strategy strategy) {
  return strategy == STRATEGY_DPOR || strategy == STRATEGY_BRUTE;
}

static struct writer *write_verdict(enum strategy strategy, uint64_t flags, uint64_t departures) {
  const struct report *report = tb__report;
  struct writer *out = tb__answer_begin(CONTROL_VERDICT);
  const uint64_t numbers[] = {
      report->verdict,
      flags | report->sites | (report->in_turn ? VERDICT_IN_TURN : 0) | (report->by_chance ? VERDICT_BY_CHANCE : 0) |
          (report->in_call ? VERDICT_IN_CALL : 0) | (report->in_tail ? VERDICT_IN_TAIL : 0) |
          (report->has_judged ? VERDICT_JUDGED : 0) |
          (report->verdict == VERDICT_LEFT && strstr(report->detail, SPOILED_WORDS) ? VERDICT_SPOILED : 0),
      strategy,
      report->turns,
      (unsigned)report->wait_status,
      report->ending,
      departures};
  const char *const texts[] = {report->class, *report->actor ? report->actor : report->class, report->message,
                               report->detail};
  for (size_t i = 0; i < COUNT(numbers); i++)
    tb__write_number(out, numbers[i]);
  for (size_t i = 0; i < COUNT(texts); i++)
    tb__write_text(out, report->verdict == VERDICT_PASSED && !report->in_turn ? "" : texts[i]);
  return out;
}

static void write_findings(struct writer *out) {
  const struct report *report = tb__report;
  tb__write_number(out, report->fields_seen[0]);
  tb__write_number(out, report->fields_seen[1]);
  /* Among the faults of a guest are its detours, so that they are shrunk alike. */
  tb__write_number(out, report->fault_count - (tb__runtime.is_guest ? report->detour_count : 0));
  tb__write_number(out, report->detour_count);
  for (size_t i = 0; i < report->find_count; i++)
    tb__write_number(out, report->finds[i].feature);
}

/* A turn may only have been kept waiting by a busy machine, so one that seems never to end gets a second chance. */
static void try_planned(enum strategy strategy) {
  run();
  const struct report *report = tb__report;
  if (report->given_up)
    run_quietly();
  bool last = is_systematic(strategy) && !tb__dpor_learn();
  tb__coverage_take_report();
  if (strategy == STRATEGY_LEARN)
    tb__learning_take_report();
  struct writer *out = write_verdict(strategy, last ? VERDICT_LAST : 0, 0);
  struct writer queues = {0};
  for (size_t i = report->forced;
       is_systematic(strategy) && report->verdict >= VERDICT_CRASHED && i < report->step_count; i++)
    tb__write_number(&queues, report->steps[i].queue);
  if (strategy == STRATEGY_LEARN && report->verdict >= VERDICT_CRASHED)
    tb__learning_write_plan(&queues);
  tb__write_chars(out, (const char *)queues.data, queues.size);
  free(queues.data);
  write_findings(out);
}

void tb__try(struct reader *fields) {
  struct plan plan = read_plan(fields);
  for (int64_t sent_at = tb__clock(CLOCK_MONOTONIC); fields->at < fields->end;) {
    enum strategy strategy = tb__read_number(fields);
    tb__plan = plan;
    tb__plan.seed = tb__read_number(fields);
    tb__coverage_use_lane(0);
    if (is_systematic(strategy) && !tb__plan_dpor(strategy == STRATEGY_DPOR))
      strategy = STRATEGY_RANDOM;
    if (!is_systematic(strategy))
      plan_seeded(strategy);
    try_planned(strategy);
    int64_t now = tb__clock(CLOCK_MONOTONIC);
    bool urgent = fields->at == fields->end || tb__report->verdict >= VERDICT_CRASHED || now - sent_at > SENDING_PERIOD;
    (urgent ? tb__answer_send : tb__answer_queue)();
    sent_at = urgent ? now : sent_at;
  }
}

void tb__try_one(struct reader *fields) {
  tb__plan = read_plan(fields);
  enum strategy strategy = tb__read_number(fields);
  uint64_t flags = tb__plan.flags, departures = 0;
  tb__plan.seed = tb__read_number(fields);
  size_t size;
  const uint8_t *bytes = (const uint8_t *)tb__read_chars(fields, &size);
  struct reader steps = {bytes, bytes + size};
  if (strategy == STRATEGY_MANUAL)
    tb__plan_manual(steps);
  else if (is_systematic(strategy))
    tb__plan_queues(steps);
  else if (strategy == STRATEGY_LEARN && size)
    tb__plan_as_learned(steps);
  else
    plan_seeded(strategy);
  bool shrunk = false;
  if (flags & TRY_SHRINK) {
    tb__plan.keeps_steps = true;
    run_quietly();
    shrunk = tb__report->verdict >= VERDICT_CRASHED && tb__shrink(&departures);
    tb__plan.flags = flags;
  }
  run();
  tb__trace_writer_send();
  struct writer *out = write_verdict(strategy, shrunk ? VERDICT_SHRUNK : 0, departures);
  tb__write_chars(out, "", 0);
  write_findings(out);
  tb__answer_send();
}
