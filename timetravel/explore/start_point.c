#include "timetravel/explore/start_point.h"

#include "timetravel/explore/stored_files.h"

#define RUN_UP_TURNS 2000

/* A run gets this many recorded turns to draw on, for each of its own. */
#define SCRIPT_FACTOR 4
#define SCRIPT_TURNS_MIN 4096
#define SCRIPT_TURNS_MAX 1000000

#define FREE_TIMEOUT_BASE SECOND
#define FREE_TIMEOUT_FACTOR 20

void start_point_close(struct start_point *start_point) {
  replay_close(&start_point->replay);
  json_decref(start_point->setting.backtrace);
}

uint64_t free_turn(const struct recording *recording, uint64_t turn) {
  return smaller(turn, recording->last_turn + 1 - recording->last_mark.unfinished_count);
}

uint64_t run_up_turn(const struct controller *controller, uint64_t turn) {
  return larger(turn - smaller(turn, RUN_UP_TURNS), controller_base(controller, turn));
}

uint64_t earlier_base(const struct controller *controller, uint64_t turn) {
  uint64_t base = controller_base(controller, turn);
  return base > recording_span(&controller->recording, turn)->first_turn ? controller_base(controller, base - 1) : 0;
}

struct clock_search {
  uint64_t turns; /* of the segment */
  struct mark mark;
};

static void note_clocks(void *context, const struct mark *mark) {
  struct clock_search *search = context;
  if (!search->mark.time && mark->kind != MARK_TIME && mark_turns(mark) >= search->turns)
    search->mark = *mark;
}

/* The first by which every earlier turn had ended, so that no clock seems to go back. */
static enum status find_mark(const struct recording *recording, uint64_t turn, struct mark *mark) {
  const struct contents *contents = &recording->contents;
  size_t index = contents->segment_count;
  while (index > 1 && contents->segments[index - 1] > turn)
    index--;
  struct clock_search search = {index ? turn - contents->segments[index - 1] : 0};
  if (index)
    TRY(recording_check_segment(recording, index - 1, &(struct segment_summary){0}, note_clocks, &search));
  *mark = search.mark.time ? search.mark : recording->last_mark;
  return STATUS_OK;
}

enum status start_point_open(struct controller *controller, uint64_t turn, struct limits limits, bool show_output,
                             struct start_point *start_point) {
  static const struct scenario plain;
  const struct scenario *scenario = limits.scenario = limits.scenario ? limits.scenario : &plain;
  AUTO_CLOSE int files = -1;
  struct record answer;
  struct mark mark;
  if (recording_is_of_guest(&controller->recording) && (scenario->always.size || scenario->eventually.size))
    return FAIL(STATUS_USAGE, "--always and --eventually need `inspect`, which a program without tb_run does not have");
  TRY(find_mark(&controller->recording, turn, &mark));
  if (!limits.timeout)
    limits.timeout =
        FREE_TIMEOUT_BASE + FREE_TIMEOUT_FACTOR * (int64_t)smaller(controller->recording.last_mark.longest_turn,
                                                                   INT64_MAX / 2 / FREE_TIMEOUT_FACTOR);
  *start_point = (struct start_point){controller->setting, .turn = turn, .limits = limits};
  start_point->setting.backtrace = NULL;
  start_point->setting.timeout = INT64_MAX / 2; /* the engine watches over its runs */
  TRY(replay_fork(&controller->replay, &start_point->replay));
  struct writer *out = replay_begin(&start_point->replay, CONTROL_FREE);
  tb__write_number(out, turn);
  tb__write_number(out, show_output ? TRY_OUTPUT : 0);
  tb__write_number(
      out, smaller(SCRIPT_TURNS_MIN + SCRIPT_FACTOR * smaller(limits.turns, SCRIPT_TURNS_MAX), SCRIPT_TURNS_MAX));
  tb__write_number(out, (uint64_t)mark.monotonic);
  tb__write_number(out, (uint64_t)mark.time);
  tb__write_number(out, scenario->faults);
  tb__write_chars(out, scenario->always.code, scenario->always.size);
  tb__write_chars(out, scenario->eventually.code, scenario->eventually.size);
  TRY(write_stored_files(&start_point->replay, out, &files));
  TRY(replay_ask_with_file(&start_point->replay, files, &answer));
  start_point->can_learn = tb__read_number(&answer.fields);
  if (!start_point->can_learn && (scenario->faults || scenario->always.size || scenario->eventually.size))
    return FAIL(STATUS_USAGE, TOO_OLD "--faults, --always or --eventually");
  start_point->replay.setting = &start_point->setting;
  return STATUS_OK;
}

enum status start_point_reach(struct controller *controller, uint64_t turn, struct limits limits,
                              struct start_point *start_point) {
  for (;;) {
    uint64_t run_up = run_up_turn(controller, turn);
    TRY(limits.base ? controller_goto_from(controller, limits.base, run_up) : controller_goto(controller, run_up));
    enum status status = start_point_open(controller, turn, limits, false, start_point);
    const struct status_page *status_page = start_point->replay.status_page;
    if (status != STATUS_DIVERGED || !status_page || !status_page->forced_turn || status_page->forced_turn >= turn)
      return status;
    turn = status_page->forced_turn;
    json_array_clear(controller->setting.backtrace);
    start_point_close(start_point);
    *start_point = (struct start_point){0};
  }
}

/* A snapshot holds no open files, so what main would do after tb_run says nothing there. */
struct writer *begin_try(const struct start_point *start_point, struct replay *replay, enum control_kind kind,
                         uint64_t flags) {
  struct writer *out = replay_begin(replay, kind);
  tb__write_number(out, flags | (replay->restored_from > 1 ? 0 : TRY_TAIL));
  tb__write_number(out, start_point->limits.turns);
  tb__write_number(out, (uint64_t)start_point->limits.time);
  tb__write_number(out, (uint64_t)start_point->limits.timeout);
  return out;
}

enum status check_strategy(const struct start_point *start_point, enum strategy strategy) {
  if (strategy == STRATEGY_LEARN && !start_point->can_learn)
    return FAIL(STATUS_USAGE, TOO_OLD "the strategy learn");
  if (!recording_is_of_guest(start_point->setting.recording) || strategy <= STRATEGY_DELAY ||
      strategy == STRATEGY_FOLLOW || strategy >= STRATEGIES)
    return STATUS_OK;
  return FAIL(STATUS_USAGE, "a program without tb_run has no messages to choose among; use `turnback explore`, with "
                            "the strategy random, delay or follow");
}

enum status try_once(struct start_point *start_point, const struct attempt_plan *plan, uint64_t flags,
                     struct result_of_run *result) {
  TRY(check_strategy(start_point, plan->strategy));
  struct writer *out = begin_try(start_point, &start_point->replay, CONTROL_TRY_ONE,
                                 flags | plan->sites | (flags & TRY_TRACE ? TRY_STORY : 0));
  tb__write_number(out, plan->strategy);
  tb__write_number(out, result->plan.seed = plan->seed);
  tb__write_chars(out, (const char *)plan->steps.data, plan->steps.size);
  tb__channel_send(&start_point->replay.channel, NULL);
  result->options = json_array();
  return take_result(&start_point->replay, result);
}
