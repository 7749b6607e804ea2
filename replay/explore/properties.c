#include "replay/explore/properties.h"

#include "core/run/system_checks.h"
#include "replay/delivery/report.h"

bool tb__has_properties;

struct view_place {
  uint64_t id;
  size_t index;
};

static struct {
  struct expression *always, *eventually;
  bool has_changed, has_had_turn, was_quiet;
  bool has_held;      /* --eventually, since the last fault; or, once the run is settling, since then */
  size_t fault_count; /* when that was last looked at */
  bool is_settling, has_been_quiet;
  char last_witness[sizeof tb__report->detail];
  struct actor **spawned; /* by the turn under way */
  size_t spawned_count;
  tb_actor_view *views;
  size_t view_count;
  struct table *places; /* in those */
} properties;

static struct table_key key_of(const void *place) {
  return (struct table_key){((const struct view_place *)place)->id};
}

static void add_view(const struct actor *actor) {
  struct view_place *place = tb__allocate(sizeof *place);
  *place = (struct view_place){actor_id(actor), properties.view_count};
  *APPEND(properties.views, properties.view_count) =
      (tb_actor_view){actor_id(actor), actor_name(actor), actor->class, actor->state};
  tb__table_put(&properties.places, key_of(place), place, key_of);
}

static void remove_view(uint64_t id) {
  void **slot = properties.places ? table_slot(properties.places, (struct table_key){id}, key_of) : NULL;
  AUTO_FREE struct view_place *place = slot ? *slot : NULL;
  if (!place)
    return;
  const tb_actor_view *moved = &properties.views[--properties.view_count];
  ((struct view_place *)*table_slot(properties.places, (struct table_key){moved->id}, key_of))->index = place->index;
  properties.views[place->index] = *moved;
  tb__table_remove(&properties.places, slot, key_of);
}

static void look_at(const struct actor *actor) {
  if (properties.always)
    properties.has_changed |= tb__members_look_at(&properties.always->members, actor);
  if (properties.eventually)
    properties.has_changed |= tb__members_look_at(&properties.eventually->members, actor);
}

static void meet(const struct actor *actor) {
  look_at(actor);
  if (tb__system_checks[0] && !actor->class->built_in_)
    add_view(actor);
}

static void note_spawn(struct actor *actor) {
  *APPEND(properties.spawned, properties.spawned_count) = actor;
}

static bool any_actor(const struct actor *actor) {
  return actor != NULL;
}

void tb__properties_begin(struct serial *serial, struct expression *always, struct expression *eventually) {
  properties.always = always;
  properties.eventually = eventually;
  if (!(tb__has_properties = properties.has_changed = properties.has_had_turn =
            always || eventually || tb__system_checks[0]))
    return;
  serial->spawned = note_spawn;
  size_t count;
  AUTO_FREE struct actor **actors = tb__actors_by_id(any_actor, &count);
  for (size_t i = 0; i < count; i++)
    meet(actors[i]);
}

static void judge_eventually(bool quiet) {
  struct judgement judgement =
      tb__expression_judge(properties.eventually, quiet, properties.is_settling ? properties.last_witness : NULL,
                           sizeof properties.last_witness);
  tb__report->fields_seen[1] = fields_understood(properties.eventually);
  properties.has_held |= judgement.some_hold && !judgement.some_fail;
}

/* An actor's last state goes on counting for --eventually, since a program that has finished has no actors left. That
 * of one which has failed does not, since another may take its place. */
void tb__properties_look_at(const struct actor *actor, bool stops, bool has_failed) {
  for (size_t i = 0; i < properties.spawned_count; i++)
    meet(properties.spawned[i]);
  properties.spawned_count = 0;
  look_at(actor);
  properties.has_had_turn |= !actor->class->built_in_;
  if (tb__report->fault_count != properties.fault_count) {
    properties.fault_count = tb__report->fault_count;
    properties.has_held = false;
    properties.has_changed = true;
  }
  if (!stops)
    return;
  if (properties.eventually && properties.has_changed && !properties.has_held)
    judge_eventually(false);
  remove_view(actor_id(actor));
  properties.has_changed |= properties.always && tb__members_remove(&properties.always->members, actor_id(actor));
  if (properties.eventually)
    properties.has_changed |=
        (has_failed ? tb__members_remove : tb__members_retire)(&properties.eventually->members, actor_id(actor));
}

static _Noreturn void fail(enum verdict verdict, const char *detail) {
  tb__report_last_actor(tb__report);
  tb__run_end(verdict, "%s", detail);
}

static void judge_always(bool quiet) {
  char witness[sizeof tb__report->detail];
  struct judgement judgement = tb__expression_judge(properties.always, quiet, witness, sizeof witness);
  tb__report->fields_seen[0] = fields_understood(properties.always);
  tb__report->has_judged |= judgement.some_hold || judgement.some_fail;
  if (judgement.some_fail)
    fail(VERDICT_NOT_ALWAYS, witness);
}

void tb__properties_judge(void) {
  bool quiet = tb__is_quiet(), is_new = quiet != properties.was_quiet;
  properties.was_quiet = quiet;
  properties.has_been_quiet |= quiet;
  if (properties.always && (properties.has_changed || (is_new && properties.always->uses_quiet)))
    judge_always(quiet);
  if (properties.eventually && !properties.has_held &&
      (properties.has_changed || (is_new && properties.eventually->uses_quiet)))
    judge_eventually(quiet);
  for (size_t i = 0; tb__system_checks[i] && (properties.has_had_turn || is_new); i++) {
    tb__report->in_check = true;
    const char *fault = tb__system_checks[i](&(tb_system){properties.views, properties.view_count, quiet});
    tb__report->in_check = false;
    if (fault)
      fail(VERDICT_SYSTEM_CHECK, fault);
  }
  properties.has_changed = properties.has_had_turn = false;
}

bool tb__properties_begin_settling(void) {
  properties.is_settling = properties.has_changed = true;
  properties.has_held = properties.has_been_quiet = false;
  tb__properties_judge();
  return tb__properties_are_unsettled();
}

bool tb__properties_want_quiet(void) {
  return properties.always && properties.always->uses_quiet && !properties.has_been_quiet;
}

bool tb__properties_are_unsettled(void) {
  return (properties.eventually && !properties.has_held) || tb__properties_want_quiet();
}

void tb__properties_conclude(void) {
  if (!properties.eventually || properties.has_held || tb__in_flight.was_interrupted)
    return;
  properties.is_settling = true;
  judge_eventually(tb__is_quiet());
  if (!properties.has_held)
    fail(VERDICT_NEVER, properties.last_witness);
}
