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
static enum status parse_words(const char *text, struct condition *condition) {
  bool is_plain = take_condition(text, condition);
  struct compiled_expression *expression = &condition->expression;
  enum status status = compile_expression(text, condition->field.is_variable, expression);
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

static enum status find_variables(const struct recording *recording, struct condition *condition) {
  const struct compiled_expression *expression = &condition->expression;
  if (!expression->size)
    return variables_add(&condition->variables, recording, &condition->field);
  for (unsigned i = 0; i < expression->field_count; i++) {
    AUTO_FREE char *word =
        tb__format("%.*s", (int)expression->fields[i].length, expression->text + expression->fields[i].start);
    struct field_path field = {.is_variable = true};
    take_field_path(&(const char *){word}, &field);
    enum status status = variables_add(&condition->variables, recording, &field);
    if (!expression->fields[i].may_be_text)
      TRY(status);
  }
  return STATUS_OK;
}

/* A dot follows a pointer too. */
static void turn_arrows_to_dots(char *text) {
  bool is_quoted = false;
  for (char *at = text; *at; at++) {
    is_quoted ^= *at == '"' || *at == '\'';
    if (!is_quoted && at[0] == '-' && at[1] == '>')
      *(char *)memmove(at, at + 1, strlen(at)) = '.';
  }
}

enum status parse_condition(const struct recording *recording, const char *text, struct condition *condition) {
  *condition = (struct condition){CONDITION_CHANGED, .field.is_variable = recording_is_of_guest(recording)};
  if (strlen(text) > CONDITION_TEXT_MAX)
    return FAIL(STATUS_USAGE, "a condition can have at most %d bytes", CONDITION_TEXT_MAX);
  if (!condition->field.is_variable)
    return parse_words(text, condition);
  AUTO_FREE char *dotted = tb__format("%s", text);
  turn_arrows_to_dots(dotted);
  TRY(parse_words(dotted, condition));
  return find_variables(recording, condition);
}

void write_conditions(struct writer *out, const struct condition *conditions, size_t count) {
  tb__write_number(out, count);
  for (const struct condition *each = conditions; each < conditions + count; each++)
    write_sought(out, each->kind, &each->field, each->message, each->orders, &each->value);
  for (const struct condition *each = conditions; each < conditions + count; each++)
    tb__write_chars(out, each->expression.code, each->expression.size);
  for (const struct condition *each = conditions; each < conditions + count; each++)
    tb__write_bytes(out, each->variables.bytes, each->variables.size);
}
