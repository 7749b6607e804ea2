/* The commands that change the position. */
#include "cli/common/queries.h"
#include "cli/common/terminal.h"
#include "cli/common/views.h"
#include "cli/prompt/debugger.h"
#include "timetravel/controller/locate.h"
#include "timetravel/query/changes.h"
#include "timetravel/query/names.h"
#include "timetravel/syntax/units.h"

#define STEPS_LOGGED_MAX 2048
#define TURNS_A_STEP 64 /* a guess, on the high side */

static enum status arrive(struct debugger *debugger, uint64_t turn) {
  TRY(controller_goto(debugger->controller, turn));
  debugger->turn = turn;
  debugger->moved = true;
  show_position(debugger->controller->replay.position);
  return STATUS_OK;
}

/* Also shows what the turn is about to change. */
static enum status arrive_at_change(struct debugger *debugger, const struct condition *condition, uint64_t turn) {
  json_auto_t *changes = NULL;
  TRY(changes_of_turn(debugger->controller, turn, &condition->variables, &changes));
  TRY(arrive(debugger, turn));
  show_changes(changes);
  return STATUS_OK;
}

enum status do_goto(struct debugger *debugger, char *rest) {
  uint64_t turn = json_count(debugger->bookmarks, rest);
  if (!turn && parse_turn_name(rest, &(struct turn_name){0}) != STATUS_OK && json_object_size(debugger->bookmarks))
    return unknown_name("turn or bookmark", rest, debugger->bookmarks);
  if (!turn)
    TRY(locate_turn(debugger->controller, rest, &turn));
  return arrive(debugger, turn);
}

/* Counts only the turns that are retained, and stops at either end. */
static uint64_t turn_at_distance(const struct recording *recording, uint64_t turn, uint64_t count, bool backward) {
  const struct span *span = recording_span(recording, turn), *next = recording_next_span(recording, turn);
  uint64_t room = backward ? turn - span->first_turn : span->last_turn + !next - turn;
  if (count <= room || (backward ? span == recording->spans : !next))
    return backward ? turn - smaller(count, room) : turn + smaller(count, room);
  return turn_at_distance(recording, backward ? span[-1].last_turn : next->first_turn, count - room - 1, backward);
}

static enum status search_from(struct debugger *debugger, uint64_t turn, const struct condition *conditions,
                               size_t count, bool backward, struct finding *found) {
  const struct recording *recording = &debugger->controller->recording;
  struct search search = {conditions, count, backward ? recording->first_turn : turn + 1,
                          backward ? turn : recording->last_turn + 1, backward};
  return search_and_warn(debugger->controller, &search, found);
}

static void note_turn(json_t *turn, void *turns) {
  json_array_append(turns, json_object_get(turn, "turn"));
}

/* A search for each of many turns would be slow. This takes up to `*left` more from the log of those beside `*turn`. */
static enum status step_nearby(struct controller *controller, const struct actor_name *actor, bool backward,
                               uint64_t *turn, uint64_t *left) {
  const struct span *span = recording_span(&controller->recording, *turn);
  uint64_t length = smaller(*left, STEPS_LOGGED_MAX) * TURNS_A_STEP;
  uint64_t from = backward ? *turn - smaller(length, *turn - span->first_turn) : *turn + 1;
  uint64_t to = backward ? *turn : smaller(from + length, span->last_turn + 1);
  json_auto_t *turns = json_array();
  TRY(controller_goto(controller, from));
  TRY(replay_run(&controller->replay,
                 &(struct move){.target = to, .actor = *actor, .log = note_turn, .context = turns}));
  size_t taken = smaller(json_array_size(turns), *left);
  if (taken)
    *turn = (uint64_t)json_integer_value(json_array_get(turns, backward ? json_array_size(turns) - taken : taken - 1));
  *left -= taken;
  return STATUS_OK;
}

static enum status step_actor(struct debugger *debugger, const char *name, uint64_t count, bool backward) {
  struct condition condition = {CONDITION_TURN};
  struct finding found = {debugger->turn};
  TRY(debugger_actor(debugger, name, &condition.field.actor));
  for (uint64_t left = count; left;) {
    TRY(search_from(debugger, found.turn, &condition, 1, backward, &found));
    if (!found.turn)
      return FAIL(STATUS_USAGE, "%s has %s%" PRIu64 " turns %s here", name, left < count ? "only " : "", count - left,
                  backward ? "before" : "after");
    if (--left)
      TRY(step_nearby(debugger->controller, &condition.field.actor, backward, &found.turn, &left));
  }
  return arrive(debugger, found.turn);
}

static enum status step(struct debugger *debugger, char *rest, bool backward) {
  const char *first = take_operand(&rest), *second = take_operand(&rest);
  uint64_t count = 1;
  bool by_actor = *first && (*second || !parse_count(first, &count));
  if (by_actor)
    count = 1;
  if (*rest || (*second && !parse_count(second, &count)) || !count)
    return FAIL(STATUS_USAGE, "give an actor, a count above zero, or both in that order");
  if (by_actor)
    return step_actor(debugger, first, count, backward);
  uint64_t turn = turn_at_distance(&debugger->controller->recording, debugger->turn, count, backward);
  if (turn == debugger->turn)
    return FAIL(STATUS_USAGE, "this is the %s", backward ? "first turn that is retained" : "end of the recording");
  return arrive(debugger, turn);
}

enum status do_next(struct debugger *debugger, char *rest) {
  return step(debugger, rest, false);
}

enum status do_prev(struct debugger *debugger, char *rest) {
  return step(debugger, rest, true);
}

static enum status run_to_breakpoint(struct debugger *debugger, bool backward) {
  const struct recording *recording = &debugger->controller->recording;
  struct finding found = {0};
  if (json_array_size(debugger->labels))
    TRY(search_from(debugger, debugger->turn, debugger->breakpoints, json_array_size(debugger->labels), backward,
                    &found));
  if (!found.turn) {
    bool to_crash = recording_crashed(recording) && debugger->turn < recording_crash_turn(recording);
    printf("no breakpoint is met before the %s\n", backward ? "start" : to_crash ? "crash" : "end");
    return arrive(debugger, backward   ? recording->first_turn
                            : to_crash ? recording_crash_turn(recording)
                                       : recording->last_turn + 1);
  }
  const json_t *label = json_array_get(debugger->labels, found.condition);
  print("breakpoint %" PRIu64 ": %s", json_count(label, "number"), json_text(label, "text"));
  end_line();
  const struct condition *met = &debugger->breakpoints[found.condition];
  return met->kind == CONDITION_TURN ? arrive(debugger, found.turn) : arrive_at_change(debugger, met, found.turn);
}

enum status do_continue(struct debugger *debugger, char *rest) {
  (void)rest;
  return run_to_breakpoint(debugger, false);
}

enum status do_reverse_continue(struct debugger *debugger, char *rest) {
  (void)rest;
  return run_to_breakpoint(debugger, true);
}

enum status do_find(struct debugger *debugger, char *rest) {
  const struct recording *recording = &debugger->controller->recording;
  struct condition condition;
  uint64_t turn;
  TRY(read_any_condition(&debugger->controller->recording, rest, &condition));
  TRY(find_turn(debugger->controller, &condition, recording->first_turn,
                condition.kind == CONDITION_CHANGED ? debugger->turn : recording->last_turn + 1, &turn));
  return turn ? arrive_at_change(debugger, &condition, turn) : STATUS_OK;
}

enum status do_bookmark(struct debugger *debugger, char *rest) {
  if (parse_turn_name(rest, &(struct turn_name){0}) == STATUS_OK)
    return FAIL(STATUS_USAGE, "'%s' already names a turn; choose another name", rest);
  json_object_set_new_nocheck(debugger->bookmarks, rest, json_integer((json_int_t)debugger->turn));
  return STATUS_OK;
}

enum status do_bookmarks(struct debugger *debugger, char *rest) {
  (void)rest;
  const char *name;
  json_t *turn;
  json_object_foreach(debugger->bookmarks, name, turn) {
    print("  %-16s turn %s", name, grouped((uint64_t)json_integer_value(turn)).text);
    end_line();
  }
  if (!json_object_size(debugger->bookmarks))
    puts("no bookmarks");
  return STATUS_OK;
}
