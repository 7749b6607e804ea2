/* Reads the replay's descriptions of turns and actors into JSON, which every command then shows in its own way. */
#ifndef TIMETRAVEL_DESCRIPTIONS_H
#define TIMETRAVEL_DESCRIPTIONS_H

#include "tracer/wire.h"

#include <jansson.h>

/* From CONTROL_TURN or CONTROL_POSITION. At the end of a recording, "actor", "message" and "sender" are null. */
json_t *read_turn(struct reader *fields);

struct actor_states {
  json_t *list;          /* of [id, name, state] */
  json_t *failed_checks; /* of {"id", "name", "reason"} */
};

/* Adds a CONTROL_ACTOR. */
void read_actor(struct reader *fields, struct actor_states *states);

/* An object with each state under its actor's name; or under NAME#ID, where actors share a name. */
json_t *states_by_name(const struct actor_states *states);

#endif
