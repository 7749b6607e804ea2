#include "replay/run/search.h"

#include "replay/check/digests.h"
#include "replay/condition/expression.h"
#include "replay/inspect/variables.h"
#include "replay/seal/guard.h"
#include "replay/state/table.h"

#include <stdio.h>

/* What a condition last saw of an actor that it names. */
struct memory {
  uint64_t actor, condition, value;
};

/* One that is on the whole system. */
struct watched_expression {
  struct expression *expression; /* NULL for any other condition */
  bool holds, has_changed;
};

static struct {
  struct serial *serial;
  uint64_t flags, from, target;
  uint64_t turn; /* whose doing is being looked at */
  struct sought *conditions;
  struct watched_expression *expressions;
  size_t count;
  uint64_t last_actor;
  const struct actor *variables; /* of a guest, which any turn may change; or NULL */
  struct table *memories;
  struct actor **spawned; /* of the turn under way */
  size_t spawned_count;
  bool begun;
  struct {
    uint64_t turn, condition, actor;
    bool already;
  } hit;
  bool saw_actor, saw_field;
  char trouble[ACTOR_NAME_MAX + 128]; /* the first, unless a hook has been given up */
  bool given_up;
} search;

static struct table_key key_of(const void *item) {
  const struct memory *memory = item;
  return (struct table_key){memory->actor, memory->condition};
}

/* A turn that was suspended may end after a later one. */
static void note_hit(size_t condition, uint64_t actor) {
  bool is_better =
      search.flags & SEARCH_LAST ? search.turn > search.hit.turn : !search.hit.turn || search.turn < search.hit.turn;
  if (!is_better || search.turn < search.from || search.turn >= search.target ||
      !(search.begun || search.flags & SEARCH_ALREADY))
    return;
  search.hit.turn = search.turn;
  search.hit.condition = condition;
  search.hit.actor = actor;
  search.hit.already = !search.begun;
}

static void look_again(struct memory *memory, const struct actor *actor) {
  const struct sought *sought = &search.conditions[memory->condition];
  struct probe_result result = tb__probe_field(sought, actor, search.flags & SEARCH_ISOLATED);
  bool given_up = result.trouble && strcmp(result.trouble, GIVEN_UP) == 0;
  if (result.trouble && (!*search.trouble || (given_up && !search.given_up)))
    snprintf(search.trouble, sizeof search.trouble, "%s's `%s` %s at turn %" PRIu64, actor_name(actor),
             sought->kind == CONDITION_CHECK ? "check" : "inspect", result.trouble, search.turn);
  search.given_up |= given_up;
  search.saw_field |= result.has_field;
  if (result.trouble || result.value == memory->value)
    return;
  if (sought->kind == CONDITION_CHANGED ? search.begun : result.value)
    note_hit(memory->condition, actor_id(actor));
  memory->value = result.value;
}

/* Its turn is from before the search, and will give it its first look. */
static bool is_midway(const struct actor *actor) {
  EACH_REPLAY_THREAD(search.serial, thread) {
    if (thread->actor == actor && thread->state == THREAD_WAITING)
      return true;
  }
  return false;
}

static void update_members(const struct actor *actor, bool stops) {
  for (struct watched_expression *each = search.expressions; each < search.expressions + search.count; each++)
    if (each->expression)
      each->has_changed |= stops ? tb__members_remove(&each->expression->members, actor_id(actor))
                                 : tb__members_look_at(&each->expression->members, actor);
}

static bool has_mail(const struct actor *actor) {
  return actor->hook_state || mailbox_first(&actor->mailbox);
}

static bool is_quiet(void) {
  static const struct actor *busy; /* which it is likely to be still */
  if (search.serial->suspended || search.serial->envelope || (busy && actor_id(busy) && has_mail(busy)))
    return false;
  EACH_ACTOR(actor) {
    if (has_mail(busy = actor))
      return false;
  }
  return true;
}

static void judge_expressions(void) {
  for (size_t i = 0; i < search.count; i++) {
    struct watched_expression *each = &search.expressions[i];
    if (!each->expression || !(each->has_changed || each->expression->uses_quiet))
      continue;
    bool held = each->holds, quiet = each->expression->uses_quiet && is_quiet();
    each->holds = tb__expression_judge(each->expression, quiet, NULL, 0).some_hold;
    each->has_changed = false;
    if (each->holds && !held)
      note_hit(i, search.last_actor);
    if (each->expression->members.trouble && !*search.trouble)
      snprintf(search.trouble, sizeof search.trouble, "an actor's `inspect` %s at turn %" PRIu64,
               each->expression->members.trouble, search.turn);
  }
}

static void meet(const struct actor *actor) {
  if (!is_midway(actor))
    update_members(actor, false);
  for (size_t i = 0; i < search.count; i++) {
    if (search.expressions[i].expression || !tb__filter_passes(search.conditions[i].actor, actor))
      continue;
    search.saw_actor = true;
    if (search.conditions[i].kind == CONDITION_TURN)
      continue;
    struct memory *memory = tb__allocate(sizeof *memory);
    *memory = (struct memory){actor_id(actor), i};
    tb__table_put(&search.memories, key_of(memory), memory, key_of);
    if (!is_midway(actor))
      look_again(memory, actor);
  }
}

static void note_spawn(struct actor *actor) {
  *APPEND(search.spawned, search.spawned_count) = actor;
}

static void look_after_turn(const struct actor *actor, bool stops) {
  update_members(actor, stops);
  for (size_t i = 0; i < search.count && search.memories; i++) {
    void **slot = table_slot(search.memories, (struct table_key){actor_id(actor), i}, key_of);
    struct memory *memory = *slot;
    if (memory)
      look_again(memory, actor);
    if (memory && stops) {
      tb__table_remove(&search.memories, slot, key_of);
      free(memory);
    }
  }
}

static void after_handler(struct worker *worker, const struct actor *actor) {
  search.turn = ((const struct replay_thread *)worker->hook_state)->turn;
  search.last_actor = actor_id(actor);
  look_after_turn(actor, worker->stopping);
  if (search.variables)
    look_after_turn(search.variables, false);
  for (size_t i = 0; i < search.spawned_count; i++)
    meet(search.spawned[i]);
  search.spawned_count = 0;
}

static void look_at_message(const struct serial *serial) {
  search.turn = serial->turn;
  for (size_t i = 0; i < search.count; i++) {
    const struct sought *sought = &search.conditions[i];
    if (sought->kind == CONDITION_TURN && tb__filter_passes(sought->actor, serial->actor) &&
        (!*sought->message || tb__name_fits(sought->message, serial->envelope->message->name)))
      note_hit(i, actor_id(serial->actor));
  }
}

static bool goes_on(void) {
  return !search.hit.turn || search.flags & SEARCH_LAST;
}

static void send_hit(bool exact) {
  struct writer *out = tb__answer_begin(CONTROL_HIT);
  const uint64_t numbers[] = {exact ? search.serial->turn : 0,
                              search.hit.turn,
                              search.hit.condition,
                              search.hit.actor,
                              search.hit.already,
                              search.saw_actor,
                              search.saw_field};
  for (size_t i = 0; i < COUNT(numbers); i++)
    tb__write_number(out, numbers[i]);
  tb__write_text(out, search.trouble);
  for (size_t i = 0; i < search.count; i++)
    tb__write_number(out, search.expressions[i].expression ? fields_understood(search.expressions[i].expression) : 0);
  tb__answer_send();
}

/* A turn that failed its check is unfinished, but its handler did return. Other replays step over it. */
void tb__search(struct serial *serial, struct reader *fields) {
  uint64_t target = smaller(tb__read_number(fields), serial->last_turn + 1);
  bool exact = true;
  search.serial = serial;
  search.turn = search.from = serial->turn;
  search.target = larger(target, serial->turn + 1);
  search.flags = tb__read_number(fields);
  for (uint64_t count = tb__read_number(fields); count && !fields->short_read; count--)
    tb__sought_read(fields, APPEND(search.conditions, search.count));
  search.expressions = tb__allocate((search.count + 1) * sizeof *search.expressions);
  for (size_t i = 0, size; i < search.count; i++) {
    const char *code = tb__read_chars(fields, &size);
    search.expressions[i] = (struct watched_expression){tb__expression_read(code, size), .has_changed = true};
  }
  tb__guard_install(serial->status_page, NULL);
  serial->spawned = note_spawn;
  tb__serial_after_handlers(after_handler);
  tb__digests_enable(false); /* the hooks may disturb it; the controller replays these turns cleanly too */
  EACH_ACTOR(actor) {
    meet(actor);
  }
  if (serial->guest)
    meet(search.variables = tb__variables_as_actor(*fields));
  judge_expressions();
  for (search.begun = true; serial->turn < target && goes_on(); judge_expressions()) {
    tb__serial_prepare(serial);
    look_at_message(serial);
    bool failed_check = serial->recorded.unfinished && serial_blame(serial) == BLAME_CHECK;
    exact &= !failed_check;
    (serial->recorded.unfinished && !failed_check ? tb__serial_skip : tb__serial_run)(serial);
  }
  tb__serial_finish_turns_before(serial, serial->turn);
  judge_expressions();
  send_hit(exact);
}
