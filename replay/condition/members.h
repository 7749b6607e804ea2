/* What each actor shows of the fields that a condition names. It is kept between turns, so that only the actor that has
 * had a turn need be looked at again. */
#ifndef REPLAY_CONDITION_MEMBERS_H
#define REPLAY_CONDITION_MEMBERS_H

#include "replay/inspect/field_probe.h"
#include "replay/state/table.h"

struct shown_value {
  unsigned field;
  uint64_t place; /* a hash of the names that the stars in its path stand for */
  struct item item;
};

/* An actor that shows any of them. */
struct member {
  uint64_t id, hash;
  size_t index; /* in the list */
  char *name;
  uint32_t fields; /* a bit for each that it has */
  struct shown_value *values;
  size_t count;
};

/* Start from zeros, and set the fields. One with no path stands for the actor itself. */
struct members {
  struct sought fields[EXPRESSION_FIELDS_MAX];
  unsigned field_count;
  uint32_t seen; /* a bit for each that any actor has shown */
  struct table *by_id;
  struct member **list;
  size_t count;
  const char *trouble; /* the first with an `inspect`, as from tb__guarded */
};

/* Each returns whether anything has changed. The guard is installed. */
bool tb__members_look_at(struct members *members, const struct actor *actor);
bool tb__members_remove(struct members *members, uint64_t id);
bool tb__members_retire(struct members *members, uint64_t id); /* its fields stay, but it is no actor any more */

#endif
