/* The names of actors, messages and fields at a position, and which of them a user may have meant. */
#ifndef TIMETRAVEL_QUERY_NAMES_H
#define TIMETRAVEL_QUERY_NAMES_H

#include "timetravel/process/requests.h"
#include "timetravel/query/condition.h"
#include "timetravel/query/unknown_name.h"

/* Each is an object whose keys are the names. A field's is ACTOR.FIELD. */
struct names {
  json_t *actors, *messages, *fields;
};
#define AUTO_NAMES __attribute__((cleanup(names_free))) struct names
void names_free(struct names *names);

/* Adds to `names`, which starts from zeros. */
enum status names_gather(struct replay *replay, struct names *names);

/* Whether any of the object's keys fits a name, which may have stars. */
bool names_have(json_t *names, const char *pattern);

/* These fail as unknown_name does, unless a live actor fits; and for a condition, unless one of those also has the
 * field. */
enum status require_actor(struct replay *replay, const struct actor_name *actor);
enum status require_field(struct replay *replay, const struct condition *condition);

/* Adds to `fields`, as add_fields does, those that the condition names. */
void add_named_fields(const struct actor_states *states, const struct condition *condition, json_t *fields);

#endif
