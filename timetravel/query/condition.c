#include "timetravel/query/condition.h"

static bool take_condition(const char *text, struct condition *condition) {
  text += strspn(text, SPACES);
  if (!take_field_path(&text, &condition->field))
    return false;
  if (!*(text += strspn(text, SPACES)))
    return true;
  condition->kind = CONDITION_WHERE;
  if (!condition->field.path_length || !take_operator(&text, &condition->orders))
    return false;
  text += strspn(text, SPACES);
  return take_constant(&text, &condition->value) && !text[strspn(text, SPACES)];
}

/* A field alone, or one comparison, may have spaces and brackets in its names, which an expression may not. */
enum status parse_condition(const char *text, struct condition *condition) {
  *condition = (struct condition){.kind = CONDITION_CHANGED};
  if (strlen(text) > CONDITION_TEXT_MAX)
    return FAIL(STATUS_USAGE, "a condition can have at most %d bytes", CONDITION_TEXT_MAX);
  bool is_plain = take_condition(text, condition);
  struct compiled_expression *expression = &condition->expression;
  enum status status = compile_expression(text, expression);
  if (status == STATUS_OK && !(is_plain && expression->is_simple)) {
    condition->has_plain_reading =
        is_plain && expression->field_count == 2 && !strchr(text, '(') && expression->fields[1].may_be_text;
    condition->kind = CONDITION_WHERE;
    return STATUS_OK;
  }
  expression->size = 0;
  if (is_plain || strchr(text, '(') || strstr(text, " and ") || strstr(text, " or "))
    return is_plain ? STATUS_OK : status;
  return FAIL(STATUS_USAGE,
              "cannot read '%s'; write a field as account7.balance, and a comparison as *.balance < 0 or "
              "door.state == \"open\"",
              text);
}

void write_conditions(struct writer *out, const struct condition *conditions, size_t count) {
  tb__write_number(out, count);
  for (const struct condition *each = conditions; each < conditions + count; each++)
    write_sought(out, each->kind, &each->field, each->message, each->orders, &each->value);
  for (const struct condition *each = conditions; each < conditions + count; each++)
    tb__write_chars(out, each->expression.code, each->expression.size);
}
