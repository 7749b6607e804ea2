/* The parts of a condition, as users write them: a field such as `cart*.items[0].name`, a sign and a constant. */
#ifndef TIMETRAVEL_QUERY_FIELD_H
#define TIMETRAVEL_QUERY_FIELD_H

#include "core/actor/inspect.h"
#include "replay/protocol/control.h"
#include "timetravel/syntax/turn_name.h"

#define CONDITION_TEXT_MAX 1024
#define SPACES " \t"
#define OPERATOR_LETTERS "<>=!"

struct field_path {
  struct actor_name actor;
  char path[CONDITION_TEXT_MAX + 1]; /* its parts, with a zero after each */
  unsigned path_length;
  bool is_variable; /* of a guest: its name is then the path's first part. Set this before reading it. */
};

struct constant {
  enum item_kind kind;
  uint64_t number;
  char text[CONDITION_TEXT_MAX + 1]; /* as it was typed */
};

/* Each moves `*text` past what it has read. The text has at most CONDITION_TEXT_MAX bytes. */
bool take_field_path(const char **text, struct field_path *field);
bool take_operator(const char **text, unsigned *orders);
bool take_constant(const char **text, struct constant *constant);

void write_constant(struct writer *out, const struct constant *constant);

/* As tb__sought_read reads it. */
void write_sought(struct writer *out, enum condition_kind kind, const struct field_path *field, const char *message,
                  unsigned orders, const struct constant *constant);

#endif
