#include "timetravel/query/names.h"

#include "replay/protocol/answers.h"
#include "timetravel/query/changes.h"

void names_free(struct names *names) {
  json_decref(names->actors);
  json_decref(names->messages);
  json_decref(names->fields);
}

static enum status named_fields(struct replay *replay, const struct condition *condition, json_t *fields) {
  AUTO_STATES states = states_new();
  TRY(replay_state(replay, &condition->field.actor, &states));
  add_named_fields(&states, condition, fields);
  return STATUS_OK;
}

static enum status gather_fields(struct replay *replay, const struct actor_name *actor, json_t *fields) {
  struct condition all = {.field.actor = *actor};
  return named_fields(replay, &all, fields);
}

enum status names_gather(struct replay *replay, struct names *names) {
  json_auto_t *actors = NULL;
  json_t *actor, *message;
  size_t index, method;
  if (!names->actors)
    *names = (struct names){json_object(), json_object(), json_object()};
  TRY(replay_list(replay, LIST_ACTORS, NULL, &actors));
  json_array_foreach(actors, index, actor) {
    json_object_set_new(names->actors, json_text(actor, "name"), json_true());
    json_array_foreach(json_object_get(actor, "messages"), method, message)
      json_object_set_new(names->messages, json_string_value(message), json_true());
  }
  return gather_fields(replay, &(struct actor_name){0}, names->fields);
}

bool names_have(json_t *names, const char *pattern) {
  for (void *at = json_object_iter(names); at; at = json_object_iter_next(names, at))
    if (tb__name_fits(pattern, json_object_iter_key(at)))
      return true;
  return false;
}

enum status require_actor(struct replay *replay, const struct actor_name *actor) {
  struct lookup found;
  TRY(replay_look_up(replay, actor, &found));
  if (found.count)
    return STATUS_OK;
  if (actor->id)
    return FAIL(STATUS_USAGE, "no actor has the id %" PRIu64 " at turn %" PRIu64, actor->id, replay->turn);
  AUTO_NAMES names = {0};
  TRY(names_gather(replay, &names));
  return unknown_name("actor", actor->name, names.actors);
}

static void add_named(json_t *fields, const char *prefix, json_t *value, const char *part, unsigned parts) {
  const char *name;
  size_t index;
  json_t *member;
  if (!parts)
    return add_fields(fields, prefix, value);
  json_object_foreach(value, name, member) {
    AUTO_FREE char *path = tb__format("%s.%s", prefix, name);
    if (tb__name_fits(part, name))
      add_named(fields, path, member, part + strlen(part) + 1, parts - 1);
  }
  json_array_foreach(value, index, member) {
    AUTO_FREE char *number = tb__format("%zu", index), *path = tb__format("%s[%zu]", prefix, index);
    if (tb__name_fits(part, number))
      add_named(fields, path, member, part + strlen(part) + 1, parts - 1);
  }
}

void add_named_fields(const struct actor_states *states, const struct condition *condition, json_t *fields) {
  json_auto_t *named = states_by_name(states);
  const char *name;
  json_t *state;
  json_object_foreach(named, name, state)
    add_named(fields, name, state, condition->field.path, condition->field.path_length);
}

/* Without their actors' names, which are not what was mistyped. */
static enum status unknown_field(const struct condition *condition, json_t *fields) {
  json_auto_t *bare = json_object();
  AUTO_FREE char *wanted = tb__format("%s", condition->field.path);
  for (void *at = json_object_iter(fields); at; at = json_object_iter_next(fields, at))
    if (strchr(json_object_iter_key(at), '.'))
      json_object_set_new(bare, strchr(json_object_iter_key(at), '.') + 1, json_true());
  const char *part = condition->field.path;
  for (unsigned i = 1; i < condition->field.path_length; i++) {
    char *longer = tb__format("%s.%s", wanted, part += strlen(part) + 1);
    free(wanted);
    wanted = longer;
  }
  if (!json_object_size(bare))
    return FAIL(STATUS_USAGE, "that actor shows no fields; its class needs an `inspect` that works");
  return unknown_name("field", wanted, bare);
}

enum status require_field(struct replay *replay, const struct condition *condition) {
  json_auto_t *fields = json_object();
  if (condition->expression.size || condition->field.is_variable)
    return STATUS_OK;
  TRY(require_actor(replay, &condition->field.actor));
  TRY(named_fields(replay, condition, fields));
  if (json_object_size(fields))
    return STATUS_OK;
  TRY(gather_fields(replay, &condition->field.actor, fields));
  return unknown_field(condition, fields);
}
