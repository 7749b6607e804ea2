/* Compiles a condition on the whole system, such as `sum(*.balance) == 1000 when quiet`, for a replay to judge.
 * docs/free-runs.md describes the language. */
#ifndef TIMETRAVEL_QUERY_EXPRESSION_H
#define TIMETRAVEL_QUERY_EXPRESSION_H

#include "replay/protocol/control.h"
#include "timetravel/query/field.h"

#define EXPRESSION_CODE_BYTES 8192

struct compiled_expression {
  char text[CONDITION_TEXT_MAX + 1];
  char code[EXPRESSION_CODE_BYTES];
  size_t size;
  bool of_variables; /* its fields are a guest's global variables */
  bool is_simple;    /* one field, compared with a constant */
  unsigned field_count;
  struct {
    unsigned start, length; /* in the text */
    bool may_be_text;       /* as in host == example.com */
    bool is_actor;          /* as in count(worker*) */
  } fields[EXPRESSION_FIELDS_MAX];
};

enum status compile_expression(const char *text, bool of_variables, struct compiled_expression *compiled);

/* Fails if it names a field that no actor has shown. `seen` has a bit for each that one has. */
enum status require_fields_seen(const struct compiled_expression *compiled, uint64_t seen);

/* The first pattern for actors that none has fitted, for the caller to free; or NULL. */
char *pattern_never_seen(const struct compiled_expression *compiled, uint64_t seen);

#endif
