/* What to search for, as users write it: `account7.balance`, `*.balance < 0`, `cart*.items[0].name == "milk"`. */
#ifndef TIMETRAVEL_QUERY_CONDITION_H
#define TIMETRAVEL_QUERY_CONDITION_H

#include "timetravel/query/expression.h"
#include "timetravel/query/variables.h"

struct condition {
  enum condition_kind kind;
  struct field_path field;
  char message[256];
  unsigned orders;
  struct constant value;
  struct compiled_expression expression; /* if it has a size, it takes the place of all that */
  bool has_plain_reading;                /* which an engine that knows no expressions may go by */
  struct variables variables;            /* that it names, if it is on a guest */
};

/* ACTOR or ACTOR.FIELD gives CONDITION_CHANGED; with a comparison after it, or an expression, CONDITION_WHERE. For
 * a guest, a global variable takes the place of both. */
enum status parse_condition(const struct recording *recording, const char *text, struct condition *condition);

void write_conditions(struct writer *out, const struct condition *conditions, size_t count);

#endif
