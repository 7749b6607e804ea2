#include "timetravel/query/changes.h"

void add_fields(json_t *fields, const char *prefix, json_t *state) {
  const char *name;
  size_t index;
  json_t *value;
  if (!json_object_size(state) && !json_array_size(state))
    json_object_set(fields, prefix, state);
  json_object_foreach(state, name, value) {
    AUTO_FREE char *path = tb__format("%s.%s", prefix, name);
    add_fields(fields, path, value);
  }
  json_array_foreach(state, index, value) {
    AUTO_FREE char *path = tb__format("%s[%zu]", prefix, index);
    add_fields(fields, path, value);
  }
}

/* The fields of the actor whose turn it is, which are all that it can change; and the names of all actors, by id. If
 * its `inspect` fails, `changes` is told so. */
static enum status take_stock(struct replay *replay, const struct actor_name *actor, json_t *fields, json_t *names,
                              json_t *changes) {
  AUTO_STATES states = states_new();
  json_auto_t *actors = NULL;
  TRY(replay_state(replay, actor, &states));
  TRY(replay_list(replay, LIST_ACTORS, NULL, &actors));
  json_t *own = json_array_get(states.list, 0), *each;
  if (own)
    add_fields(fields, json_string_value(json_array_get(own, 1)), json_array_get(own, 2));
  size_t index;
  json_array_foreach(states.troubles, index, each) {
    if (strcmp(json_text(each, "hook"), "inspect") == 0 && !json_array_size(changes))
      json_array_append_new(
          changes, json_pack("{so}", "unknown",
                             json_sprintf("%s's `inspect` %s", json_text(each, "name"), json_text(each, "reason"))));
  }
  json_array_foreach(actors, index, each) {
    AUTO_FREE char *id = tb__format("%" PRIu64, json_count(each, "id"));
    json_object_set(names, id, json_object_get(each, "name"));
  }
  return STATUS_OK;
}

static void add_missing(json_t *changes, const char *key, json_t *names, const json_t *others) {
  const char *id;
  json_t *name;
  json_object_foreach(names, id, name) {
    if (!json_object_get(others, id))
      json_array_append_new(changes, json_pack("{sO}", key, name));
  }
}

enum status changes_of_turn(struct controller *controller, uint64_t turn, const struct variables *variables,
                            json_t **changes) {
  json_auto_t *before = json_object(), *after = json_object(), *earlier = json_object(), *later = json_object();
  TRY(controller_goto(controller, turn));
  if (json_object_get(controller->replay.position, "unfinished")) {
    *changes = json_pack("[{ss}]", "unknown", "the turn never ended");
    return replay_run(&controller->replay, &(struct move){.target = turn + 1});
  }
  json_auto_t *found = json_array();
  struct actor_name actor = {json_count(json_object_get(controller->replay.position, "actor"), "id")};
  TRY(take_stock(&controller->replay, &actor, before, earlier, found));
  TRY(variables_read(&controller->replay, variables, before));
  TRY(replay_run(&controller->replay, &(struct move){.target = turn + 1}));
  TRY(take_stock(&controller->replay, &actor, after, later, found));
  TRY(variables_read(&controller->replay, variables, after));

  json_auto_t *all = json_copy(before);
  const char *path;
  json_t *value;
  bool known = !json_array_size(found) && json_object_size(after);
  *changes = json_incref(found);
  json_object_update(all, after);
  json_object_foreach(all, path, value) {
    json_t *was = json_object_get(before, path), *is = json_object_get(after, path);
    if (known && !json_equal(was, is))
      json_array_append_new(*changes, json_pack("{sssO*sO*}", "field", path, "before", was, "after", is));
  }
  add_missing(*changes, "spawned", later, earlier);
  add_missing(*changes, "stopped", earlier, later);
  return STATUS_OK;
}
