#include "replay/condition/expression.h"

#include <inttypes.h>
#include <stdio.h>

#define DEPTH_MAX 256
#define UNKNOWN ((struct item){ITEM_END})

struct node {
  enum expression_op op;
  struct node *left, *right;
  uint64_t number;   /* a field's index, or a comparison's orders */
  struct item value; /* a constant; what a field counts as if no actor has ever shown it; a function's latest */
  const char *words; /* as it was typed, or a field's path alone */
  uint32_t fields;   /* those under it that no function has bound */
  uint64_t round;    /* of that latest value */
};

/* What is done with each choice of values. */
struct scope {
  struct expression *expression;
  struct node *body;
  void (*take)(struct scope *scope, struct item value);
  enum expression_op op;
  struct item result;
  struct judgement judgement;
  char *witness;
  size_t room;
};

static struct item read_value(struct reader *code) {
  struct item value = {.kind = tb__read_number(code)};
  value.number = tb__read_number(code);
  value.text = tb__read_chars(code, &value.text_size);
  return value;
}

static bool read_field(struct expression *expression, struct reader *code, struct node *node) {
  struct members *members = &expression->members;
  if (members->field_count == EXPRESSION_FIELDS_MAX)
    return false;
  struct sought *field = &members->fields[node->number = members->field_count++];
  tb__sought_read(code, field);
  node->value = field->value;
  node->fields = UINT32_C(1) << node->number;
  node->words = field->message;
  return true;
}

static struct node *read_node(struct expression *expression, struct reader *code, unsigned depth) {
  struct node *node = tb__allocate(sizeof *node);
  node->op = tb__read_number(code);
  expression->uses_quiet |= node->op == OP_QUIET;
  bool is_sound = depth < DEPTH_MAX && node->op < OPS && !code->short_read &&
                  (node->op != OP_FIELD || read_field(expression, code, node));
  node->value = node->op == OP_VALUE ? read_value(code) : node->value;
  node->number = node->op == OP_COMPARE ? tb__read_number(code) : node->number;
  node->words = is_function(node->op) ? tb__read_text(code) : node->words;
  if (is_sound && node->op >= OP_NOT && (is_sound = (node->left = read_node(expression, code, depth + 1))))
    node->fields = is_function(node->op) ? 0 : node->left->fields;
  if (is_sound && node->op >= OP_AND && (is_sound = (node->right = read_node(expression, code, depth + 1))))
    node->fields |= node->right->fields;
  if (!is_sound)
    free(node);
  return is_sound ? node : NULL;
}

struct expression *tb__expression_read(const char *code, size_t size) {
  if (!size)
    return NULL;
  struct expression *expression = tb__allocate(sizeof *expression + size);
  const uint8_t *copy = memcpy(expression + 1, code, size);
  if (!(expression->root = read_node(expression, &(struct reader){copy, copy + size}, 0)))
    free(expression), expression = NULL;
  return expression;
}

static struct item from_truth(bool truth) {
  return (struct item){ITEM_BOOL, .number = truth};
}

static bool is_true(struct item value) {
  return value.kind == ITEM_BOOL ? value.number : value.kind != ITEM_END && value.kind != ITEM_NULL;
}

static bool is_false(struct item value) {
  return value.kind != ITEM_END && !is_true(value);
}

static struct item from_number(long double number) {
  double real = (double)number;
  struct item value = {ITEM_DOUBLE};
  if (number >= 0 && number <= UINT64_MAX && number == (uint64_t)number)
    return (struct item){ITEM_UINT, .number = (uint64_t)number};
  if (number < 0 && number >= INT64_MIN && number == (int64_t)number)
    return (struct item){ITEM_INT, .number = (uint64_t)(int64_t)number};
  memcpy(&value.number, &real, sizeof real);
  return value;
}

static struct item add(struct item first, struct item second, int sign) {
  long double one, other;
  return tb__item_as_number(&first, &one) && tb__item_as_number(&second, &other) ? from_number(one + sign * other)
                                                                                 : UNKNOWN;
}

/* Against a text, a constant counts as it was typed. */
static struct item compare(struct item first, struct item second, uint64_t orders) {
  if (first.kind == ITEM_END || second.kind == ITEM_END)
    return UNKNOWN;
  bool swaps = first.kind != ITEM_TEXT && second.kind == ITEM_TEXT;
  const struct item *item = swaps ? &second : &first, *value = swaps ? &first : &second;
  enum order_bit order = item->kind == ITEM_TEXT && value->kind != ITEM_TEXT && !value->text_size
                             ? ORDER_UNLIKE
                             : tb__item_order(item, value);
  if (swaps && order & (ORDER_LESS | ORDER_GREATER))
    order ^= ORDER_LESS | ORDER_GREATER;
  return from_truth(order & orders);
}

static struct item evaluate(struct expression *expression, struct node *node);

static bool has_same_actors(const struct sought *one, const struct sought *other) {
  return one->actor.id == other->actor.id && strcmp(one->actor.name, other->actor.name) == 0;
}

static unsigned starred_length(const struct sought *field) {
  unsigned length = field->path_length;
  while (length && !strchr(field->path[length - 1], '*'))
    length--;
  return length;
}

/* So that items[*].price and items[*].count are of the same item. */
static bool has_same_places(const struct sought *one, const struct sought *other) {
  unsigned length = starred_length(one);
  bool same = has_same_actors(one, other) && length == starred_length(other);
  for (unsigned i = 0; same && i < length; i++)
    same = strcmp(one->path[i], other->path[i]) == 0;
  return same;
}

static bool suits_earlier_values(const struct scope *scope, const struct shown_value *value) {
  const struct expression *expression = scope->expression;
  for (unsigned field = 0; field < value->field; field++)
    if (scope->body->fields >> field & 1 && expression->values[field] &&
        expression->values[field]->place != value->place &&
        has_same_places(&expression->members.fields[field], &expression->members.fields[value->field]))
      return false;
  return true;
}

static void choose_values(struct scope *scope, uint32_t fields) {
  struct expression *expression = scope->expression;
  if (!fields)
    return scope->take(scope, evaluate(expression, scope->body));
  unsigned field = (unsigned)__builtin_ctz(fields);
  const struct member *member = expression->actors[field];
  expression->values[field] = NULL;
  for (size_t i = 0; member && i < member->count; i++)
    if (member->values[i].field == field && suits_earlier_values(scope, &member->values[i])) {
      expression->values[field] = &member->values[i];
      choose_values(scope, fields & (fields - 1));
    }
  if (!expression->values[field])
    choose_values(scope, fields & (fields - 1));
}

static void choose_actors(struct scope *scope, uint32_t fields) {
  struct expression *expression = scope->expression;
  const struct members *members = &expression->members;
  uint32_t alike = 0;
  if (!fields)
    return choose_values(scope, scope->body->fields);
  for (uint32_t rest = fields; rest; rest &= rest - 1)
    if (has_same_actors(&members->fields[__builtin_ctz(fields)], &members->fields[__builtin_ctz(rest)]))
      alike |= rest & -rest;
  bool has_any = false;
  for (size_t i = 0; i <= members->count; i++) {
    const struct member *member = i < members->count ? members->list[i] : NULL;
    if (member ? !(member->fields & alike) : has_any)
      continue;
    has_any = true;
    for (uint32_t rest = alike; rest; rest &= rest - 1)
      expression->actors[__builtin_ctz(rest)] = member;
    choose_actors(scope, fields & ~alike);
  }
}

static void accumulate(struct scope *scope, struct item value) {
  long double number;
  if (scope->op == OP_COUNT)
    scope->result.number += is_true(value);
  else if (scope->op == OP_SUM && (value.kind == ITEM_TEXT || tb__item_as_number(&value, &number)))
    scope->result = add(scope->result, value, 1);
  else if (scope->op != OP_SUM && value.kind > ITEM_NULL &&
           (scope->result.kind == ITEM_END ||
            is_true(compare(value, scope->result, scope->op == OP_MIN ? ORDER_LESS : ORDER_GREATER))))
    scope->result = value;
}

/* It does not depend on the values that are chosen around it, so it is worked out once. */
static struct item apply_function(struct expression *expression, struct node *node) {
  if (node->round == expression->round)
    return node->value;
  struct scope scope = {expression, node->left, accumulate, node->op,
                        node->op == OP_SUM || node->op == OP_COUNT ? from_number(0) : UNKNOWN};
  bool has_values = false;
  for (size_t i = 0; i < expression->members.count && !has_values; i++)
    has_values = expression->members.list[i]->fields & node->left->fields;
  if (has_values)
    choose_actors(&scope, node->left->fields);
  else if (node->op == OP_SUM) /* as before a program has spawned its actors */
    scope.result = UNKNOWN;
  node->round = expression->round;
  return node->value = scope.result;
}

static struct item evaluate(struct expression *expression, struct node *node) {
  if (is_function(node->op))
    return apply_function(expression, node);
  struct item left = node->left ? evaluate(expression, node->left) : UNKNOWN;
  struct item right = node->right ? evaluate(expression, node->right) : UNKNOWN;
  switch (node->op) {
  case OP_FIELD:
    return expression->values[node->number]          ? expression->values[node->number]->item
           : expression->members.seen & node->fields ? UNKNOWN
                                                     : node->value;
  case OP_QUIET:
    return from_truth(expression->is_quiet);
  case OP_NOT:
    return left.kind == ITEM_END ? left : from_truth(!is_true(left));
  case OP_AND:
    return is_false(left) || is_false(right) ? from_truth(false)
           : is_true(left) && is_true(right) ? from_truth(true)
                                             : UNKNOWN;
  case OP_OR:
    return is_true(left) || is_true(right)     ? from_truth(true)
           : is_false(left) && is_false(right) ? from_truth(false)
                                               : UNKNOWN;
  case OP_WHEN:
    return is_true(right) ? left : UNKNOWN;
  case OP_COMPARE:
    if (right.kind == ITEM_TEXT && node->right->op == OP_FIELD && !(expression->members.seen & node->right->fields)) {
      if (left.kind != ITEM_TEXT && left.kind != ITEM_NULL)
        return UNKNOWN;
      expression->taken_as_text |= node->right->fields;
    }
    return compare(left, right, node->number);
  case OP_ADD:
  case OP_SUBTRACT:
    return add(left, right, node->op == OP_ADD ? 1 : -1);
  default:
    return node->value;
  }
}

static void add_words(struct scope *scope, const char *subject, const char *path, struct item value) {
  char words[80];
  long double number = 0;
  size_t used = strlen(scope->witness);
  tb__item_as_number(&value, &number);
  if (value.kind == ITEM_TEXT)
    snprintf(words, sizeof words, "\"%.*s\"", (int)smaller(value.text_size, sizeof words - 3), value.text);
  else if (value.kind <= ITEM_BOOL)
    snprintf(words, sizeof words, "%s",
             value.kind == ITEM_BOOL   ? value.number ? "true" : "false"
             : value.kind == ITEM_NULL ? "null"
                                       : "no one value");
  else
    snprintf(words, sizeof words, value.kind == ITEM_DOUBLE ? "%Lg" : "%.0Lf", number);
  AUTO_FREE char *clause = tb__format("%s%s is %s", subject, path, words);
  if (!strstr(scope->witness, clause))
    snprintf(scope->witness + used, scope->room - used, "%s%s", used ? ", " : "", clause);
}

static void tell_of_values(struct scope *scope, const struct node *node) {
  const struct expression *expression = scope->expression;
  if (!node)
    return;
  if (is_function(node->op))
    return add_words(scope, node->words, "", node->value);
  if (node->op == OP_FIELD && expression->values[node->number])
    add_words(scope, expression->actors[node->number]->name, node->words, expression->values[node->number]->item);
  tell_of_values(scope, node->left);
  tell_of_values(scope, node->right);
}

static void judge_values(struct scope *scope, struct item value) {
  if (is_false(value) && !scope->judgement.some_fail && scope->witness) {
    *scope->witness = '\0';
    tell_of_values(scope, scope->body);
  }
  scope->judgement.some_hold |= is_true(value);
  scope->judgement.some_fail |= is_false(value);
}

struct judgement tb__expression_judge(struct expression *expression, bool is_quiet, char *witness, size_t room) {
  struct scope scope = {expression, expression->root, judge_values, .witness = witness, .room = room};
  expression->is_quiet = is_quiet;
  expression->round++;
  choose_actors(&scope, expression->root->fields);
  return scope.judgement;
}
