/* Fields by their paths, and what a turn does to them. */
#ifndef TIMETRAVEL_QUERY_CHANGES_H
#define TIMETRAVEL_QUERY_CHANGES_H

#include "timetravel/controller/controller.h"
#include "timetravel/query/variables.h"

/* Adds each value in a state to the object `fields`, under a path such as "PREFIX.items[2].name". */
void add_fields(json_t *fields, const char *prefix, json_t *state);

/* An array of {"field", "before", "after"}, with one of those two left out if the field comes or goes; and then of
 * {"spawned": NAME} and {"stopped": NAME}. If the fields cannot be had, {"unknown": REASON} stands in their place.
 * Leaves the controller's replay after the turn. A guest's fields are those variables, unless that is NULL. */
enum status changes_of_turn(struct controller *controller, uint64_t turn, const struct variables *variables,
                            json_t **changes);

#endif
