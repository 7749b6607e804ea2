#include "timetravel/query/expression.h"

#include <ctype.h>
#include <strings.h>

#define NESTING_MAX 32
#define ENDS_OF_WORDS SPACES OPERATOR_LETTERS "()&|"

struct parser {
  const char *at;
  struct compiled_expression *compiled;
  struct writer code;
  unsigned depth, operators;
  const char *counted; /* where the operand of the latest `count` starts, which may be an actor alone */
  const char *problem; /* the first, which was at `problem_at` */
  const char *problem_at;
};

/* What a part comes to. A field may be either. */
enum sort {
  SORT_TRUTH = 1,
  SORT_VALUE = 2,
};

static unsigned refuse(struct parser *parser, const char *problem) {
  parser->problem_at = parser->problem ? parser->problem_at : parser->at;
  parser->problem = parser->problem ? parser->problem : problem;
  parser->at += strlen(parser->at);
  return SORT_TRUTH | SORT_VALUE;
}

/* A word must end there, and so must a plus or a minus, which can also be part of a name. */
static bool take(struct parser *parser, const char *sign) {
  const char *start = parser->at + strspn(parser->at, SPACES);
  size_t size = strlen(sign);
  bool is_word = isalpha((unsigned char)*sign) || *sign == '+' || *sign == '-';
  if (strncasecmp(start, sign, size) != 0 || (is_word && start[size] && !strchr(SPACES "()", start[size])) ||
      (*sign == '!' && start[size] == '='))
    return false;
  parser->at = start + size;
  return true;
}

/* The code is in prefix order, so an operator goes in before what has been written since `start`. */
static void put_before(struct parser *parser, size_t start, const struct writer *head) {
  size_t moved = parser->code.size - start;
  tb__writer_reserve(&parser->code, head->size);
  memmove(parser->code.data + start + head->size, parser->code.data + start, moved);
  memcpy(parser->code.data + start, head->data, head->size);
  parser->code.size += head->size;
  parser->operators++;
}

static void put_operator(struct parser *parser, size_t start, enum expression_op op, unsigned orders) {
  uint8_t bytes[] = {(uint8_t)op, (uint8_t)orders};
  put_before(parser, start, &(struct writer){bytes, op == OP_COMPARE ? 2 : 1});
}

static void need(struct parser *parser, unsigned sorts, enum sort wanted) {
  if (!(sorts & wanted))
    refuse(parser, wanted == SORT_TRUTH ? "a comparison" : "a number before that, and not a condition");
}

static unsigned take_when(struct parser *parser);

static unsigned take_bracketed(struct parser *parser) {
  if (++parser->depth > NESTING_MAX)
    return refuse(parser, "fewer brackets");
  unsigned sorts = take_when(parser);
  parser->depth--;
  return take(parser, ")") ? sorts : refuse(parser, "a closing bracket");
}

static bool take_function(struct parser *parser) {
  static const char *const names[] = {[OP_SUM] = "sum", [OP_COUNT] = "count", [OP_MIN] = "min", [OP_MAX] = "max"};
  const char *start = parser->at;
  size_t code_start = parser->code.size;
  for (enum expression_op op = OP_SUM; op <= OP_MAX; op++, parser->at = start) {
    if (!take(parser, names[op]) || !take(parser, "("))
      continue;
    parser->counted = op == OP_COUNT ? parser->at + strspn(parser->at, SPACES) : NULL;
    unsigned sorts = take_bracketed(parser);
    need(parser, op == OP_COUNT ? SORT_VALUE : sorts, SORT_VALUE);
    struct writer head = {0};
    tb__write_number(&head, op);
    tb__write_chars(&head, start, (size_t)(parser->at - start));
    put_before(parser, code_start, &head);
    free(head.data);
    return true;
  }
  return false;
}

/* Up to where the next word ends; quotes may be around any part of it. */
static size_t length_of_word(const char *text) {
  const char *end = text;
  for (const char *close; *end && !strchr(ENDS_OF_WORDS, *end); end++)
    if ((*end == '"' || *end == '\'') && (end == text || end[-1] == '.' || end[-1] == '[') &&
        (close = strchr(end + 1, *end)))
      end = close;
  return (size_t)(end - text);
}

static unsigned take_field(struct parser *parser, const char *word, bool may_be_text) {
  struct compiled_expression *compiled = parser->compiled;
  struct field_path field = {.is_variable = compiled->of_variables};
  struct constant otherwise = {ITEM_END};
  const char *rest = word, *path = word + (*word == '"' || *word == '\'' ? strcspn(word + 1, (char[]){*word, 0}) : 0);
  if (!take_field_path(&rest, &field) || *rest || (!field.path_length && parser->at != parser->counted))
    return refuse(parser, "a field, such as account7.balance");
  if (compiled->field_count == EXPRESSION_FIELDS_MAX)
    return refuse(parser, "fewer fields");
  if (may_be_text)
    take_constant(&(const char *){word}, &otherwise);
  compiled->fields[compiled->field_count].start = (unsigned)(parser->at - compiled->text);
  compiled->fields[compiled->field_count].may_be_text = may_be_text;
  compiled->fields[compiled->field_count].is_actor = !field.path_length;
  compiled->fields[compiled->field_count++].length = (unsigned)strlen(word);
  tb__write_number(&parser->code, OP_FIELD);
  write_sought(&parser->code, CONDITION_VALUES, &field, path + strcspn(path, "."), 0, &otherwise);
  parser->at += strlen(word);
  return SORT_TRUTH | SORT_VALUE;
}

/* After a comparison's sign, a bare word is a text, unless it has a dot and names a field that exists. */
static unsigned take_operand(struct parser *parser, bool follows_sign) {
  parser->at += strspn(parser->at, SPACES);
  if (take(parser, "("))
    return take_bracketed(parser);
  if (take_function(parser))
    return SORT_VALUE;
  if (!follows_sign && take(parser, "quiet")) {
    tb__write_number(&parser->code, OP_QUIET);
    parser->operators++;
    return SORT_TRUTH;
  }
  AUTO_FREE char *word = tb__format("%.*s", (int)length_of_word(parser->at), parser->at);
  const char *rest = word;
  struct constant constant;
  bool is_quoted = *word == '"' || *word == '\'', is_constant = take_constant(&rest, &constant) && !*rest;
  if (!*word || (parser->at[strlen(word)] == '(' && !is_quoted))
    return refuse(parser, *word ? "one of the functions sum, count, min and max" : "a field or a value");
  if (!is_constant || (constant.kind == ITEM_TEXT && !is_quoted &&
                       (!follows_sign || strchr(word, '.') || parser->compiled->of_variables)))
    return take_field(parser, word, is_constant && follows_sign && !strchr(word, '*'));
  tb__write_number(&parser->code, OP_VALUE);
  write_constant(&parser->code, &constant);
  parser->at += strlen(word);
  return SORT_VALUE;
}

static unsigned take_sum(struct parser *parser, bool follows_sign) {
  size_t start = parser->code.size;
  unsigned sorts = take_operand(parser, follows_sign);
  for (bool adds; (adds = take(parser, "+")) || take(parser, "-"); sorts = SORT_VALUE) {
    need(parser, sorts, SORT_VALUE);
    need(parser, take_operand(parser, false), SORT_VALUE);
    put_operator(parser, start, adds ? OP_ADD : OP_SUBTRACT, 0);
  }
  return sorts;
}

static unsigned take_comparison(struct parser *parser) {
  size_t start = parser->code.size;
  unsigned sorts = take_sum(parser, false), orders = 0;
  const char *sign = parser->at += strspn(parser->at, SPACES);
  if (!*sign || !strchr(OPERATOR_LETTERS, *sign))
    return sorts;
  if (!take_operator(&sign, &orders))
    return refuse(parser, "one of <, <=, >, >=, == and !=");
  parser->at = sign;
  take_sum(parser, true);
  put_operator(parser, start, OP_COMPARE, orders);
  return SORT_TRUTH;
}

static unsigned take_not(struct parser *parser) {
  size_t start = parser->code.size, count = 0;
  while (take(parser, "not") || take(parser, "!"))
    count++;
  unsigned sorts = take_comparison(parser);
  if (count)
    need(parser, sorts, SORT_TRUTH);
  if (count % 2)
    put_operator(parser, start, OP_NOT, 0);
  return count ? SORT_TRUTH : sorts;
}

static unsigned take_series(struct parser *parser, unsigned (*take_part)(struct parser *), enum expression_op op,
                            const char *word, const char *sign) {
  size_t start = parser->code.size;
  unsigned sorts = take_part(parser);
  for (; take(parser, word) || take(parser, sign); sorts = SORT_TRUTH) {
    need(parser, sorts, SORT_TRUTH);
    need(parser, take_part(parser), SORT_TRUTH);
    put_operator(parser, start, op, 0);
  }
  return sorts;
}

static unsigned take_and(struct parser *parser) {
  return take_series(parser, take_not, OP_AND, "and", "&&");
}

static unsigned take_or(struct parser *parser) {
  return take_series(parser, take_and, OP_OR, "or", "||");
}

/* In a function, what comes before `when` may be a number. */
static unsigned take_when(struct parser *parser) {
  size_t start = parser->code.size;
  unsigned sorts = take_or(parser);
  if (!take(parser, "when"))
    return sorts;
  need(parser, take_or(parser), SORT_TRUTH);
  put_operator(parser, start, OP_WHEN, 0);
  return sorts;
}

enum status compile_expression(const char *text, bool of_variables, struct compiled_expression *compiled) {
  if (strlen(text) > CONDITION_TEXT_MAX)
    return FAIL(STATUS_USAGE, "a condition can have at most %d bytes", CONDITION_TEXT_MAX);
  *compiled = (struct compiled_expression){.of_variables = of_variables};
  struct parser parser = {memcpy(compiled->text, text, strlen(text)), compiled};
  unsigned sorts = take_when(&parser);
  AUTO_FREE uint8_t *code = parser.code.data;
  if (*(parser.at += strspn(parser.at, SPACES)))
    refuse(&parser, "`and`, `or`, `when` or the end");
  need(&parser, sorts, SORT_TRUTH);
  if (parser.code.size > sizeof compiled->code)
    refuse(&parser, "a shorter condition");
  if (parser.problem)
    return FAIL(STATUS_USAGE, "cannot read '%s': expected %s at %s%.20s%s", text, parser.problem,
                *parser.problem_at ? "'" : "its end", parser.problem_at, *parser.problem_at ? "'" : "");
  memcpy(compiled->code, code, compiled->size = parser.code.size);
  compiled->is_simple =
      compiled->field_count == 1 && parser.operators <= 1 && compiled->fields[0].start == strspn(text, SPACES);
  return STATUS_OK;
}

char *pattern_never_seen(const struct compiled_expression *compiled, uint64_t seen) {
  for (unsigned i = 0; i < compiled->field_count; i++)
    if (compiled->fields[i].is_actor && !(seen >> i & 1))
      return tb__format("%.*s", (int)compiled->fields[i].length, compiled->text + compiled->fields[i].start);
  return NULL;
}

enum status require_fields_seen(const struct compiled_expression *compiled, uint64_t seen) {
  for (unsigned i = 0; i < compiled->field_count; i++)
    if (!compiled->fields[i].is_actor && !(seen >> i & 1))
      return FAIL(STATUS_USAGE, "no actor has shown a field %.*s; `turnback goto` lists the fields that there are",
                  (int)compiled->fields[i].length, compiled->text + compiled->fields[i].start);
  return STATUS_OK;
}
