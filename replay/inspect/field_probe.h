/* What a condition sees of one actor: whether it holds, or a hash of the field. */
#ifndef REPLAY_INSPECT_FIELD_PROBE_H
#define REPLAY_INSPECT_FIELD_PROBE_H

#include "core/actor/inspect.h"
#include "replay/protocol/answers.h"

/* It points into the command's fields. */
struct sought {
  enum condition_kind kind;
  struct actor_filter actor;
  const char *message;
  const char *path[INSPECT_DEPTH_MAX + 1]; /* names or indices, in which * stands for anything */
  unsigned path_length;
  unsigned orders; /* of enum order_bit */
  struct item value;
};

void tb__sought_read(struct reader *fields, struct sought *sought);

/* A long double holds every 64-bit number exactly. False for what is no number. */
bool tb__item_as_number(const struct item *item, long double *number);

/* Against a text, the value counts as it was typed. */
enum order_bit tb__item_order(const struct item *item, const struct item *value);

/* Gives each value of the field, with a hash of the names that the stars in its path stand for. Returns as tb__guarded
 * does. The guard is installed. */
typedef void take_field_value(void *context, uint64_t place, const struct item *item);
const char *tb__probe_values(const struct sought *sought, const struct actor *actor, take_field_value *take,
                             void *context);

struct probe_result {
  uint64_t value;      /* 0: it does not hold, or there is no such field */
  bool has_field;      /* or a `check` */
  const char *trouble; /* as from tb__guarded */
};

/* The guard is installed. Unless `isolated`, this undoes only what the hook writes to the state itself. */
struct probe_result tb__probe_field(const struct sought *sought, const struct actor *actor, bool isolated);

#endif
