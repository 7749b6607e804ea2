#include "timetravel/query/field.h"

#include "timetravel/process/requests.h"
#include "timetravel/syntax/units.h"

#include <ctype.h>
#include <strings.h>

/* A word in either kind of quotes, or one that ends before any of `stops`. Returns its end in `out`, or NULL. */
static char *take_word(const char **text, const char *stops, char *out) {
  bool quoted = **text == '"' || **text == '\'';
  const char *start = *text + quoted;
  size_t size = strcspn(start, quoted ? (char[]){**text, '\0'} : stops);
  if (quoted && !start[size])
    return NULL;
  *text = start + size + quoted;
  while (!quoted && size && strchr(SPACES, start[size - 1]))
    size--;
  memcpy(out, start, size);
  out[size] = '\0';
  return size || quoted ? out + size + 1 : NULL;
}

static bool take_path(const char **text, struct field_path *field, char *end) {
  for (; **text == '.' || **text == '['; field->path_length++) {
    bool bracket = *(*text)++ == '[';
    if (field->path_length > INSPECT_DEPTH_MAX || !(end = take_word(text, ".[]" OPERATOR_LETTERS, end)) ||
        (bracket && *(*text)++ != ']'))
      return false;
  }
  return true;
}

bool take_field_path(const char **text, struct field_path *field) {
  char actor[CONDITION_TEXT_MAX + 1];
  if (field->is_variable) {
    char *end = take_word(text, ".[]" OPERATOR_LETTERS, field->path);
    field->path_length = 1;
    return end && take_path(text, field, end);
  }
  return take_word(text, "." OPERATOR_LETTERS, actor) && take_path(text, field, field->path) &&
         parse_actor_name(actor, &field->actor) == STATUS_OK;
}

bool take_operator(const char **text, unsigned *orders) {
  static const struct {
    const char *sign;
    unsigned orders;
  } operators[] = {{"<", ORDER_LESS},
                   {"<=", ORDER_LESS | ORDER_EQUAL},
                   {">", ORDER_GREATER},
                   {">=", ORDER_GREATER | ORDER_EQUAL},
                   {"==", ORDER_EQUAL},
                   {"=", ORDER_EQUAL},
                   {"!=", ORDER_LESS | ORDER_GREATER | ORDER_UNLIKE}};
  size_t size = strspn(*text, OPERATOR_LETTERS);
  for (size_t i = 0; i < COUNT(operators); i++)
    if (strlen(operators[i].sign) == size && strncmp(*text, operators[i].sign, size) == 0)
      *orders = operators[i].orders;
  *text += size;
  return *orders;
}

/* False for what starts as a number does, and is none. */
static bool read_value(struct constant *constant) {
  const char *text = constant->text, *digits = text + (*text == '-' || *text == '+');
  char *end;
  double real = strtod(text, &end);
  uint64_t size;
  if (parse_count(digits, &size) && (*text != '-' || size <= (uint64_t)INT64_MAX + 1)) {
    constant->kind = *text == '-' ? ITEM_INT : ITEM_UINT;
    constant->number = *text == '-' ? -size : size;
  } else if (!*end) {
    constant->kind = ITEM_DOUBLE;
    memcpy(&constant->number, &real, sizeof real);
  } else if (strcasecmp(text, "true") == 0 || strcasecmp(text, "false") == 0) {
    constant->kind = ITEM_BOOL;
    constant->number = tolower((unsigned char)*text) == 't';
  } else if (strcasecmp(text, "null") == 0) {
    constant->kind = ITEM_NULL;
  }
  return constant->kind != ITEM_TEXT || !isdigit((unsigned char)*digits);
}

bool take_constant(const char **text, struct constant *constant) {
  bool quoted = **text == '"' || **text == '\'';
  constant->kind = ITEM_TEXT;
  constant->number = 0;
  return take_word(text, SPACES OPERATOR_LETTERS, constant->text) && (quoted || read_value(constant));
}

void write_constant(struct writer *out, const struct constant *constant) {
  tb__write_number(out, constant->kind);
  tb__write_number(out, constant->number);
  tb__write_text(out, constant->text);
}

void write_sought(struct writer *out, enum condition_kind kind, const struct field_path *field, const char *message,
                  unsigned orders, const struct constant *constant) {
  tb__write_number(out, kind);
  write_actor_name(out, &field->actor);
  tb__write_text(out, message);
  tb__write_number(out, field->path_length);
  const char *part = field->path;
  for (unsigned i = 0; i < field->path_length; i++, part += strlen(part) + 1)
    tb__write_text(out, part);
  tb__write_number(out, orders);
  write_constant(out, constant);
}
