#include "timetravel/explore/diff.h"

#include "timetravel/explore/causes.h"

/* The first may have got round to a message much later. */
#define EXTRA_TURNS 2000
#define LAST_TURNS 6

/* While the turns are compared, each of the first's has these too: the next of its actor, the next like it, and its
 * number in the second. */
#define NEXT "next"
#define ALIKE "alike"
#define LATER "later"

static enum status list_turns(struct controller *controller, uint64_t from, uint64_t count, json_t *turns,
                              struct writer *links) {
  if (from > recording_span(&controller->recording, from)->last_turn)
    return STATUS_OK;
  TRY(controller_goto(controller, from));
  return replay_run(&controller->replay,
                    &(struct move){.target = from + count, .log = gather_turn, .context = turns, .causes = links});
}

static uint64_t actor_of(const json_t *turn) {
  return json_count(json_object_get(turn, "actor"), "id");
}

static char *actor_key(const json_t *turn) {
  return tb__format("%" PRIu64, actor_of(turn));
}

static char *message_key(const json_t *turn) {
  return tb__format("%" PRIu64 " %" PRIu64 " %" PRIu64 " %s", actor_of(turn), json_count(turn, "sender"),
                    json_count(turn, "resolver"), json_text(turn, "message"));
}

/* `heads` has the place, from 1, of the first turn under each key. */
static void link_turns(json_t *turns, json_t *heads) {
  for (size_t place = json_array_size(turns); place; place--) {
    json_t *turn = json_array_get(turns, place - 1);
    AUTO_FREE char *actor = actor_key(turn), *message = message_key(turn);
    json_object_set_new(turn, NEXT, json_integer((json_int_t)json_count(heads, actor)));
    json_object_set_new(turn, ALIKE, json_integer((json_int_t)json_count(heads, message)));
    json_object_set_new(heads, actor, json_integer((json_int_t)place));
    json_object_set_new(heads, message, json_integer((json_int_t)place));
  }
}

static json_t *head_of(const json_t *turns, const json_t *heads, const char *key) {
  return json_array_get(turns, json_count(heads, key) - 1);
}

/* A turn that is overtaken is told of once, and is then no longer expected. */
static void compare_turn(json_t *turn, const json_t *firsts, json_t *heads, json_t *reorderings) {
  AUTO_FREE char *actor = actor_key(turn), *message = message_key(turn);
  json_t *match = head_of(firsts, heads, message), *expected;
  while ((expected = head_of(firsts, heads, actor)) && json_object_get(expected, LATER))
    json_object_set(heads, actor, json_object_get(expected, NEXT));
  if (match) {
    json_object_set(match, LATER, json_object_get(turn, "turn"));
    json_object_set(heads, message, json_object_get(match, ALIKE));
  }
  if (!expected || (match && json_count(match, "turn") <= json_count(expected, "turn")))
    return;
  json_array_append_new(reorderings, json_pack("{sOsO}", "took", turn, "before", expected));
  json_object_set(heads, actor, json_object_get(expected, NEXT));
}

static uint64_t branch_turn(const struct recording *recording) {
  return json_count(json_object_get(recording->manifest, "branch"), "turn");
}

static json_t *last_turns_of_last_actor(const json_t *turns) {
  json_t *last = json_array();
  uint64_t actor = actor_of(json_array_get(turns, json_array_size(turns) - 1));
  for (size_t place = json_array_size(turns); place-- && json_array_size(last) < LAST_TURNS;)
    if (actor_of(json_array_get(turns, place)) == actor)
      json_array_insert(last, 0, json_array_get(turns, place));
  return last;
}

enum status diff_recordings(struct controller *first, struct controller *second, json_t **diff) {
  const struct recording *one = &first->recording, *other = &second->recording;
  bool siblings = branch_turn(one) && branch_turn(other);
  uint64_t from =
      siblings ? smaller(branch_turn(one), branch_turn(other)) : larger(branch_turn(one), branch_turn(other));
  if (json_count(one->manifest, "started") != json_count(other->manifest, "started"))
    from = 1; /* two runs */
  if (from && (from < one->first_turn || from < other->first_turn))
    return FAIL(STATUS_USAGE, "they part at turn %" PRIu64 ", which %s no longer holds", from,
                from < one->first_turn ? one->path : other->path);
  from = larger(from, larger(one->first_turn, other->first_turn));

  json_auto_t *firsts = json_array(), *seconds = json_array(), *heads = json_object(), *reorderings = json_array();
  struct writer links = {0};
  enum status status = list_turns(second, from, DIFF_TURNS_MAX, seconds, &links);
  AUTO_FREE uint8_t *link_bytes = links.data;
  TRY(status);
  TRY(list_turns(first, from, 2 * json_array_size(seconds) + EXTRA_TURNS, firsts, NULL));
  link_turns(firsts, heads);
  size_t index;
  json_t *each;
  json_array_foreach(seconds, index, each) {
    if (!recording_is_of_guest(other)) /* whose turns have no messages to match */
      compare_turn(each, firsts, heads, reorderings);
  }
  json_array_foreach(reorderings, index, each) {
    json_t *before = json_object_get(each, "before"), *later = json_object_get(before, LATER);
    json_object_set(each, "later", later ? later : json_null());
    for (const char *const *key = (const char *const[]){NEXT, ALIKE, LATER, NULL}; *key; key++)
      json_object_del(before, *key);
  }
  const json_t *branch = branch_turn(other) >= from ? json_object_get(other->manifest, "branch") : NULL;
  *diff = json_pack("{sIsIsOsososb}", "from", (json_int_t)from, "to", (json_int_t)(from + json_array_size(seconds) - 1),
                    "reorderings", reorderings, "last_turns", last_turns_of_last_actor(seconds), "causes",
                    find_causes(json_object_get(branch, "story"), reorderings, seconds,
                                (struct reader){link_bytes, link_bytes + links.size}),
                    "shrunk", json_is_true(json_object_get(branch, "shrunk")));
  return STATUS_OK;
}
