/* A condition on the whole system, such as `sum(*.balance) == 1000`, as the controller has compiled it.
 *
 * A field outside any function stands for each of its values in turn, and so does one inside a function, for that
 * function. Fields with the same pattern for their actors are of the same actor. A comparison with a field that no
 * actor shows is neither true nor false. */
#ifndef REPLAY_CONDITION_EXPRESSION_H
#define REPLAY_CONDITION_EXPRESSION_H

#include "replay/condition/members.h"

struct expression {
  struct members members;
  struct node *root;
  bool uses_quiet;
  uint32_t taken_as_text; /* a bit for each field that no actor shows, and whose name has been compared with a text */
  /* The rest is the evaluation's. */
  bool is_quiet;
  uint64_t round;
  const struct member *actors[EXPRESSION_FIELDS_MAX];
  const struct shown_value *values[EXPRESSION_FIELDS_MAX];
};

/* A bit for each field that has turned out to mean something. */
static inline uint32_t fields_understood(const struct expression *expression) {
  return expression->members.seen | expression->taken_as_text;
}

/* Copies what it needs. NULL for no code, or for code that is malformed. */
struct expression *tb__expression_read(const char *code, size_t size);

struct judgement {
  bool some_hold, some_fail;
};

/* If it fails for some values and `witness` is not NULL, that gets those in words. */
struct judgement tb__expression_judge(struct expression *expression, bool is_quiet, char *witness, size_t room);

#endif
