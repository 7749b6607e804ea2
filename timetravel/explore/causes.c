#include "timetravel/explore/causes.h"

#include "replay/protocol/control.h"

#include <string.h>
#include <turnback/io.h>

#define NOWHERE SIZE_MAX
#define TIMEOUTS_TOLD_MAX 3
#define PATH_TURNS_MAX 64

struct turn_link {
  size_t cause;    /* the turn that sent its message */
  size_t onward;   /* the next on the shortest way to the end */
  uint64_t length; /* of that way, in messages */
};

struct telling {
  const json_t *turns;
  size_t count;
  uint64_t first_turn;
  struct turn_link *links;
  json_t *causes;
};

static json_t *turn_at(const struct telling *telling, size_t place) {
  return json_array_get(telling->turns, place);
}

static size_t place_of_turn(const struct telling *telling, uint64_t turn) {
  return turn >= telling->first_turn && turn - telling->first_turn < telling->count ? turn - telling->first_turn
                                                                                    : NOWHERE;
}

static uint64_t actor_of(const json_t *turn) {
  return json_count(json_object_get(turn, "actor"), "id");
}

static bool takes(const json_t *turn, const char *message) {
  return strcmp(json_text(turn, "message"), message) == 0;
}

static bool is_internal(const json_t *turn) {
  static const char *const public[] = {"tb_start", "tb_tick",  "tb_signal",  "tb_accepted",
                                       "tb_data",  "tb_ended", "tb_stopped", "tb_killed"};
  for (size_t i = 0; i < COUNT(public); i++)
    if (takes(turn, public[i]))
      return false;
  return strncmp(json_text(turn, "message"), "tb_", strlen("tb_")) == 0;
}

/* What an actor has learned stays with it, so its own next turn is no further from the end. */
static void find_ways(struct telling *telling, struct reader links) {
  json_auto_t *next_turns = json_object();
  for (size_t at = 0; at < telling->count; at++) {
    uint64_t distance = tb__read_number(&links) / CAUSE_KINDS;
    telling->links[at] = (struct turn_link){distance && distance <= at ? at - distance : NOWHERE, NOWHERE,
                                            at + 1 == telling->count ? 0 : UINT64_MAX};
  }
  for (size_t at = telling->count; at--;) {
    AUTO_FREE char *key = tb__format("%llu", (unsigned long long)actor_of(turn_at(telling, at)));
    struct turn_link *link = &telling->links[at];
    size_t next = json_count(next_turns, key);
    if (next && telling->links[next].length < link->length)
      *link = (struct turn_link){link->cause, next, telling->links[next].length};
    json_object_set_new(next_turns, key, json_integer((json_int_t)at));
    struct turn_link *cause = link->cause == NOWHERE ? NULL : &telling->links[link->cause];
    if (cause && link->length < cause->length)
      *cause = (struct turn_link){cause->cause, at, link->length + 1};
  }
}

/* That turn, if it is the program's; or else the first of the program's that it leads to. */
static size_t first_effect(const struct telling *telling, size_t place) {
  if (place == NOWHERE || !is_internal(turn_at(telling, place)))
    return place;
  AUTO_FREE bool *follows = tb__allocate(telling->count);
  follows[place] = true;
  for (size_t at = place + 1; at < telling->count; at++)
    if ((follows[at] = telling->links[at].cause != NOWHERE && follows[telling->links[at].cause]) &&
        !is_internal(turn_at(telling, at)))
      return at;
  return NOWHERE;
}

static json_t *path_from(const struct telling *telling, size_t place) {
  json_t *path = json_array();
  for (size_t next; place != NOWHERE && (next = telling->links[place].onward) != NOWHERE; place = next)
    if (telling->links[next].cause == place && !is_internal(turn_at(telling, next)) && next + 1 < telling->count &&
        json_array_size(path) < PATH_TURNS_MAX)
      json_array_append(path, turn_at(telling, next));
  return path;
}

static json_t *turn_or_null(const struct telling *telling, size_t place) {
  return place == NOWHERE ? json_null() : turn_at(telling, place);
}

static json_t *number_or_null(const struct telling *telling, size_t place) {
  return place == NOWHERE ? json_null() : json_object_get(turn_at(telling, place), "turn");
}

/* Takes `cause`. A turn that came too soon is told of once. */
static void add_cause(struct telling *telling, const char *kind, uint64_t turn, size_t source, json_t *cause) {
  json_auto_t *taken __attribute__((unused)) = cause;
  size_t at = 0;
  for (size_t i = 0; i < json_array_size(telling->causes); i++) {
    const json_t *other = json_array_get(telling->causes, i);
    if (json_count(other, "turn") == turn && json_object_get(cause, "took") && json_object_get(other, "took"))
      return;
    at += json_count(other, "turn") <= turn;
  }
  json_object_set_new(cause, "kind", json_string(kind));
  json_object_set_new(cause, "turn", json_integer((json_int_t)turn));
  json_object_set_new(cause, "path", path_from(telling, source));
  json_array_insert(telling->causes, at, cause);
}

static void add_early(struct telling *telling, size_t place) {
  if (place == NOWHERE)
    return;
  size_t effect = first_effect(telling, place);
  json_t *took = turn_or_null(telling, effect);
  const char *kind = !takes(turn_at(telling, place), "tb_timer_fired")     ? "input"
                     : strcmp(json_text(took, "error"), TB_TIMED_OUT) == 0 ? "timeout"
                                                                           : "timer";
  add_cause(telling, kind, telling->first_turn + (effect == NOWHERE ? place : effect), effect,
            json_pack("{sO}", "took", took));
}

static void add_order(struct telling *telling, size_t place, json_t *before, json_t *later) {
  bool by_timer = place != NOWHERE && takes(turn_at(telling, telling->links[place].cause), "tb_timer_fired");
  add_cause(
      telling, "order", telling->first_turn + place, place,
      json_pack("{sOsOsOsb}", "took", turn_at(telling, place), "before", before, "later", later, "by_timer", by_timer));
  /* Several may have overtaken a message that never came, and the one with which the run ends matters most. */
  size_t last = telling->count - 1;
  if (place < last && !json_is_integer(later) && !is_internal(turn_at(telling, last)) &&
      actor_of(turn_at(telling, last)) == actor_of(turn_at(telling, place)))
    add_order(telling, last, before, later);
}

static void add_hold(struct telling *telling, const json_t *hold) {
  size_t overtaking = place_of_turn(telling, json_count(hold, "overtaken_by"));
  size_t released = first_effect(telling, place_of_turn(telling, json_count(hold, "released")));
  json_t *held = json_object_get(hold, "held");
  if (takes(turn_at(telling, overtaking), "tb_timer_fired") &&
      (!held || actor_of(held) == actor_of(turn_at(telling, overtaking))))
    return add_early(telling, overtaking);
  overtaking = first_effect(telling, overtaking);
  held = held && !is_internal(held) ? held : turn_or_null(telling, released);
  if (overtaking < released && actor_of(held) == actor_of(turn_at(telling, overtaking)))
    return add_order(telling, overtaking, held, number_or_null(telling, released));
  add_cause(telling, "delay", json_count(hold, "turn"), released,
            json_pack("{sOsOss}", "before", held, "later", number_or_null(telling, released), "sender",
                      json_text(hold, "text")));
}

static void add_event(struct telling *telling, const json_t *event) {
  const char *kind = json_text(event, "kind");
  size_t place = place_of_turn(telling, json_count(event, "turn"));
  if (strcmp(kind, "hold") == 0)
    add_hold(telling, event);
  else if (strcmp(kind, "early") == 0)
    add_early(telling, place);
  else
    add_cause(telling, kind, json_count(event, "turn"), strcmp(kind, "fault") == 0 ? place : NOWHERE,
              json_pack("{ss}", "text", json_text(event, "text")));
}

static void add_reorderings(struct telling *telling, const json_t *reorderings) {
  bool tells_all = json_array_size(reorderings) <= REORDERINGS_TOLD_MAX;
  for (size_t i = 0, timeouts = 0; i < json_array_size(reorderings); i++) {
    const json_t *each = json_array_get(reorderings, i), *took = json_object_get(each, "took");
    size_t place = place_of_turn(telling, json_count(took, "turn"));
    if (takes(took, "tb_timer_fired") && takes(json_object_get(each, "before"), "tb_timer_beaten") &&
        timeouts++ < TIMEOUTS_TOLD_MAX)
      add_early(telling, place);
    else if (tells_all && !is_internal(took) && !is_internal(json_object_get(each, "before")))
      add_order(telling, place, json_object_get(each, "before"), json_object_get(each, "later"));
  }
}

/* A held message holds up all that its sender has sent after it, and one of those may be what matters. That shows in
 * how the actor that fails has last been reordered. */
static void add_last_reordering(struct telling *telling, const json_t *reorderings) {
  for (size_t i = json_array_size(reorderings); i--;) {
    const json_t *each = json_array_get(reorderings, i), *took = json_object_get(each, "took");
    if (actor_of(took) == actor_of(turn_at(telling, telling->count - 1)) && !is_internal(took) &&
        !is_internal(json_object_get(each, "before")))
      return add_order(telling, place_of_turn(telling, json_count(took, "turn")), json_object_get(each, "before"),
                       json_object_get(each, "later"));
  }
}

static bool is_same_message(const json_t *one, const json_t *other) {
  return actor_of(one) == actor_of(other) && takes(one, json_text(other, "message")) &&
         json_count(one, "sender") == json_count(other, "sender");
}

/* To say that a message was overtaken is to say that it had to wait. */
static bool is_told_as_order(const json_t *causes, const json_t *delay) {
  for (size_t i = 0; i < json_array_size(causes); i++) {
    const json_t *other = json_array_get(causes, i);
    if (strcmp(json_text(other, "kind"), "order") == 0 && json_count(other, "later") == json_count(delay, "later") &&
        is_same_message(json_object_get(other, "before"), json_object_get(delay, "before")))
      return true;
  }
  return false;
}

json_t *find_causes(const json_t *story, const json_t *reorderings, const json_t *turns, struct reader links) {
  struct telling telling = {turns, json_array_size(turns), json_count(json_array_get(turns, 0), "turn"),
                            .causes = json_array()};
  AUTO_FREE struct turn_link *all = telling.links = tb__allocate((telling.count + 1) * sizeof *all);
  find_ways(&telling, links);
  bool has_hold = false;
  for (size_t i = 0; i < json_array_size(story); i++) {
    add_event(&telling, json_array_get(story, i));
    has_hold |= strcmp(json_text(json_array_get(story, i), "kind"), "hold") == 0;
  }
  add_reorderings(&telling, reorderings);
  if (has_hold)
    add_last_reordering(&telling, reorderings);
  for (size_t i = json_array_size(telling.causes); i--;) {
    const json_t *cause = json_array_get(telling.causes, i);
    if (strcmp(json_text(cause, "kind"), "delay") == 0 && is_told_as_order(telling.causes, cause))
      json_array_remove(telling.causes, i);
  }
  return telling.causes;
}
