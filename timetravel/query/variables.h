/* Finds a guest's global variables in its files, and describes them for a replay to show. A variable with no debugging
 * information is an integer, or if it is larger than that, an array of `int`. */
#ifndef TIMETRAVEL_QUERY_VARIABLES_H
#define TIMETRAVEL_QUERY_VARIABLES_H

#include "timetravel/process/replay.h"
#include "timetravel/query/field.h"

#define VARIABLES_BYTES_MAX ((size_t)48 << 10)

/* docs/trace-format.md has the form. */
struct variables {
  size_t size;
  char bytes[VARIABLES_BYTES_MAX];
};

/* Adds as much of the variable as the path leads to. */
enum status variables_add(struct variables *variables, const struct recording *recording,
                          const struct field_path *field);

/* Adds each value at the replay's position to `fields`, under its path. `variables` may be NULL. */
enum status variables_read(struct replay *replay, const struct variables *variables, json_t *fields);

#endif
