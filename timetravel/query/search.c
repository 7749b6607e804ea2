#include "timetravel/query/search.h"

#include "timetravel/controller/job_pool.h"

#include <stdio.h>

/* Backward from a checkpoint, the search goes in stretches that start at this length and grow. */
#define FIRST_STRETCH 4096
#define STRETCH_GROWTH 8

struct stretch {
  uint64_t from, to;
};

static enum status ask_to_search(struct replay *lookahead, const struct search *search, uint64_t to, bool isolated,
                                 struct finding *finding) {
  struct writer *out = replay_begin(lookahead, CONTROL_SEARCH);
  tb__write_number(out, to);
  tb__write_number(out, (search->backward ? SEARCH_LAST : 0) | (search->already ? SEARCH_ALREADY : 0) |
                            (isolated ? SEARCH_ISOLATED : 0));
  write_conditions(out, search->conditions, search->count);
  lookahead->start = lookahead->turn;
  lookahead->goal = to;
  struct record record;
  enum status status = replay_ask(lookahead, &record);
  lookahead->setting->observer->progress(NULL, 0, 0);
  TRY(status);
  lookahead->turn = tb__read_number(&record.fields);
  finding->turn = tb__read_number(&record.fields);
  finding->condition = smaller(tb__read_number(&record.fields), search->count - 1);
  finding->actor = tb__read_number(&record.fields);
  finding->already = tb__read_number(&record.fields);
  finding->saw_actor = tb__read_number(&record.fields);
  finding->saw_field = tb__read_number(&record.fields);
  snprintf(finding->trouble, sizeof finding->trouble, "%s", tb__read_text(&record.fields));
  finding->fields_seen = tb__read_number(&record.fields);
  for (size_t i = 0; i < search->count && record.fields.short_read; i++)
    if (search->conditions[i].expression.size && !search->conditions[i].has_plain_reading)
      return FAIL(STATUS_USAGE,
                  "the program was recorded with a Turnback that can compare only one field with a constant");
  return STATUS_OK;
}

static bool calls_hooks(const struct search *search) {
  for (size_t i = 0; i < search->count; i++)
    if (search->conditions[i].kind != CONDITION_TURN && !search->conditions[i].field.is_variable)
      return true;
  return false;
}

/* The scout has called the program's hooks between its turns. If one wrote beyond its actor's state, that shows
 * against a replay that has not. */
static enum status compare_with_clean_replay(struct controller *controller, struct replay *lookahead) {
  AUTO_STATES seen = states_new(), clean = states_new();
  TRY(replay_state(lookahead, NULL, &seen));
  TRY(controller_goto_from(controller, replay_base(lookahead), lookahead->turn));
  TRY(replay_state(&controller->replay, NULL, &clean));
  bool same = json_equal(seen.list, clean.list) && json_equal(seen.failed_checks, clean.failed_checks);
  return same ? STATUS_OK : FAIL(STATUS_DIVERGED, "the search has disturbed the replay");
}

static enum status scout_stretch(struct controller *controller, const struct search *search, struct stretch stretch,
                                 bool isolated, struct finding *finding) {
  AUTO_REPLAY lookahead = {0};
  TRY(controller_goto(controller, stretch.from));
  TRY(replay_fork(&controller->replay, &lookahead));
  TRY(ask_to_search(&lookahead, search, stretch.to, isolated, finding));
  return isolated || !lookahead.turn || !calls_hooks(search) ? STATUS_OK
                                                             : compare_with_clean_replay(controller, &lookahead);
}

/* A scout that has run the turn that failed its check has no clean replay to match. */
static bool has_failed_check(const struct controller *controller, const struct search *search, struct stretch stretch) {
  return controller->recording.last_mark.blame == BLAME_CHECK && stretch.to > controller->recording.last_turn &&
         calls_hooks(search);
}

static enum status search_safely(struct controller *controller, const struct search *search, struct stretch stretch,
                                 struct finding *finding) {
  enum status status = STATUS_OK;
  if (has_failed_check(controller, search, stretch)) /* so the hooks are tried before it */
    status = scout_stretch(controller, search, (struct stretch){stretch.from, stretch.from}, false, finding);
  status = status == STATUS_OK ? scout_stretch(controller, search, stretch, false, finding) : status;
  if (status != STATUS_DIVERGED || !calls_hooks(search))
    return status;
  TRY(controller_goto(controller, stretch.from)); /* these two fail if the hooks are not to blame */
  TRY(controller_goto_from(controller, replay_base(&controller->replay), stretch.to));
  controller->setting.observer->warn("an `inspect` or `check` changes the program, so from turn %" PRIu64
                                     " each call gets a fork of its own, which is slow",
                                     stretch.from);
  return scout_stretch(controller, search, stretch, true, finding);
}

/* The parts come in the order of the search, and none after one with a turn. */
static void take_part(struct finding *whole, const struct finding *part) {
  struct finding earlier = *whole;
  *whole = *part;
  whole->saw_actor |= earlier.saw_actor;
  whole->saw_field |= earlier.saw_field;
  whole->fields_seen |= earlier.fields_seen;
  if (*earlier.trouble)
    memcpy(whole->trouble, earlier.trouble, sizeof earlier.trouble);
}

/* The turn that failed its check goes apart, so that the scout of those before it can be compared. */
static enum status search_stretch(struct controller *controller, const struct search *search, struct stretch stretch,
                                  struct finding *finding) {
  uint64_t last = controller->recording.last_turn;
  if (!has_failed_check(controller, search, stretch) || stretch.from >= last)
    return search_safely(controller, search, stretch, finding);
  const struct stretch parts[] = {{stretch.from, last}, {last, stretch.to}};
  for (size_t i = 0; i < COUNT(parts) && !finding->turn; i++) {
    struct finding part = {0};
    TRY(search_safely(controller, search, parts[search->backward ? 1 - i : i], &part));
    take_part(finding, &part);
  }
  return STATUS_OK;
}

static enum status search_nearby(struct controller *controller, const struct search *search, struct stretch epoch,
                                 struct finding *finding) {
  uint64_t length = search->backward && controller->checkpoints.budget ? FIRST_STRETCH : epoch.to - epoch.from;
  for (; epoch.to > epoch.from && !finding->turn; length *= STRETCH_GROWTH) {
    struct stretch stretch = {epoch.to - smaller(length, epoch.to - epoch.from), epoch.to};
    struct finding part = {0};
    TRY(search_stretch(controller, search, stretch, &part));
    take_part(finding, &part);
    epoch.to = stretch.from;
  }
  return STATUS_OK;
}

/* In the order of the search, for the caller to free. */
static struct stretch *epochs_of(const struct controller *controller, const struct search *search, size_t *count) {
  struct stretch *epochs = NULL;
  *count = 0;
  for (uint64_t to = search->to; to > search->from;) {
    const struct span *span = recording_span(&controller->recording, to - 1);
    to = smaller(to, span->last_turn + 1);
    uint64_t from = larger(larger(controller_base(controller, to - 1), span->first_turn), search->from);
    if (from < to)
      *APPEND(epochs, *count) = (struct stretch){from, to};
    to = from;
  }
  for (size_t i = 0; !search->backward && i < *count / 2; i++) {
    struct stretch moved = epochs[i];
    epochs[i] = epochs[*count - 1 - i];
    epochs[*count - 1 - i] = moved;
  }
  return epochs;
}

struct plan {
  const struct search *search;
  const struct stretch *epochs;
  struct finding *finding;
};

static enum status search_epoch(struct controller *controller, const void *context, size_t index, void *finding) {
  const struct plan *plan = context;
  return search_stretch(controller, plan->search, plan->epochs[index], finding);
}

static bool take_epoch(const void *context, const void *finding) {
  const struct plan *plan = context;
  take_part(plan->finding, finding);
  return !plan->finding->turn;
}

static enum status search_epochs(struct controller *controller, const struct search *search, struct finding *finding) {
  size_t count;
  AUTO_FREE struct stretch *epochs = epochs_of(controller, search, &count);
  size_t nearby = count == 1 || (count && controller->checkpoints.budget);
  *finding = (struct finding){0};
  if (nearby)
    TRY(search_nearby(controller, search, epochs[0], finding));
  if (finding->turn || nearby == count)
    return STATUS_OK;
  return job_pool_run(controller, &(struct tasks){.activity = "searching",
                                                  .count = count - nearby,
                                                  .result_size = sizeof *finding,
                                                  .work = search_epoch,
                                                  .take = take_epoch,
                                                  .context = &(struct plan){search, epochs + nearby, finding}});
}

enum status search_turns(struct controller *controller, const struct search *search, struct finding *finding) {
  TRY(search_epochs(controller, search, finding));
  uint64_t from = finding->turn && search->backward ? finding->turn : search->from;
  uint64_t to = finding->turn && !search->backward ? finding->turn : search->to;
  for (const struct span *next; (next = recording_next_span(&controller->recording, from)) && next->first_turn <= to;
       from = next->first_turn)
    controller->setting.observer->warn("turns %" PRIu64 " to %" PRIu64 " are missing, so they were not searched",
                                       next[-1].gap.turn, next->first_turn - 1);
  return STATUS_OK;
}
