#include "replay/inspect/field_probe.h"

#include "replay/seal/fork.h"
#include "replay/seal/guard.h"

#include <stdio.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>
#include <xxhash.h>

#define SAVED_BYTES_MAX 4096

void tb__sought_read(struct reader *fields, struct sought *sought) {
  sought->kind = tb__read_number(fields);
  sought->actor = tb__filter_read(fields);
  sought->message = tb__read_text(fields);
  sought->path_length = smaller(tb__read_number(fields), COUNT(sought->path));
  for (unsigned i = 0; i < sought->path_length; i++)
    sought->path[i] = tb__read_text(fields);
  sought->orders = tb__read_number(fields);
  sought->value.kind = tb__read_number(fields);
  sought->value.number = tb__read_number(fields);
  sought->value.text = tb__read_chars(fields, &sought->value.text_size);
}

bool tb__item_as_number(const struct item *item, long double *number) {
  double real;
  memcpy(&real, &item->number, sizeof real);
  *number = item->kind == ITEM_DOUBLE ? (long double)real
            : item->kind == ITEM_INT  ? (long double)(int64_t)item->number
                                      : (long double)item->number;
  return item->kind >= ITEM_BOOL && item->kind != ITEM_TEXT;
}

enum order_bit tb__item_order(const struct item *item, const struct item *value) {
  long double first, second;
  if (tb__item_as_number(item, &first) && tb__item_as_number(value, &second))
    return first < second ? ORDER_LESS : first > second ? ORDER_GREATER : first == second ? ORDER_EQUAL : ORDER_UNLIKE;
  if (item->kind != ITEM_TEXT || value->kind == ITEM_NULL)
    return item->kind == value->kind ? ORDER_EQUAL : ORDER_UNLIKE;
  int order = memcmp(item->text, value->text, smaller(item->text_size, value->text_size));
  order = order ? order : (item->text_size > value->text_size) - (item->text_size < value->text_size);
  return order < 0 ? ORDER_LESS : order > 0 ? ORDER_GREATER : ORDER_EQUAL;
}

struct field_probe {
  const struct sought *sought;
  const struct actor *actor;
  struct probe_result result;
  unsigned depth, matched;                /* how many groups are open, and how many of those are on the path */
  uint64_t places[INSPECT_DEPTH_MAX + 1]; /* in each open list, the next index + 1; in an object, 0 */
  pid_t fork;                             /* of an isolated look: 0 in the fork itself */
  take_field_value *take;                 /* of CONDITION_VALUES, with the next two */
  void *context;
  uint64_t starred[INSPECT_DEPTH_MAX + 2]; /* by depth: a hash of what stars have stood for so far */
};

static void take_part(struct field_probe *probe, const struct item *item) {
  struct probe_result *result = &probe->result;
  result->has_field = true;
  if (probe->sought->kind == CONDITION_VALUES) {
    if (probe->depth + 1 == probe->sought->path_length)
      probe->take(probe->context, probe->starred[probe->depth + 1], item);
    return;
  }
  if (probe->sought->kind == CONDITION_WHERE) {
    result->value |= probe->depth + 1 == probe->sought->path_length &&
                     tb__item_order(item, &probe->sought->value) & probe->sought->orders;
    return;
  }
  uint64_t hash =
      XXH3_64bits_withSeed((uint64_t[]){item->kind, item->number, probe->depth}, 3 * sizeof hash, result->value);
  hash = XXH3_64bits_withSeed(item->name, strlen(item->name), hash);
  result->value = XXH3_64bits_withSeed(item->text, item->text_size, hash) | 1;
}

static bool is_next_on_path(const struct field_probe *probe, const struct item *item) {
  if (probe->matched != probe->depth || probe->depth >= probe->sought->path_length)
    return false;
  char index[24];
  uint64_t place = probe->places[probe->depth];
  if (place)
    snprintf(index, sizeof index, "%llu", (unsigned long long)place - 1);
  return tb__name_fits(probe->sought->path[probe->depth], place ? index : item->name);
}

static void note_step_on_path(struct field_probe *probe, const struct item *item) {
  uint64_t before = probe->starred[probe->depth];
  probe->starred[probe->depth + 1] =
      strchr(probe->sought->path[probe->depth], '*')
          ? XXH3_64bits_withSeed(item->name, strlen(item->name), blend(before, probe->places[probe->depth]))
          : before;
}

static void take_item(void *context, const struct item *item) {
  struct field_probe *probe = context;
  if (item->kind == ITEM_END) {
    probe->depth -= probe->depth > 0;
    probe->matched = smaller(probe->matched, probe->depth);
    return;
  }
  unsigned matched = probe->matched + is_next_on_path(probe, item);
  if (probe->sought->kind == CONDITION_VALUES && matched > probe->matched)
    note_step_on_path(probe, item);
  if (matched == probe->sought->path_length)
    take_part(probe, item);
  probe->places[probe->depth] += probe->places[probe->depth] > 0;
  if (item->kind == ITEM_OBJECT || item->kind == ITEM_LIST) {
    probe->matched = matched;
    probe->places[++probe->depth] = item->kind == ITEM_LIST;
  }
}

static void look_here(void *context) {
  struct field_probe *probe = context;
  const struct actor *actor = probe->actor;
  if (probe->sought->kind == CONDITION_CHECK)
    probe->result = (struct probe_result){actor->class->check(actor->state) != NULL, true};
  else
    tb__inspect_state(&(tb_inspector){.take = take_item, .context = probe}, actor->class, actor->state);
}

static void look_in_fork(void *context) {
  struct field_probe *probe = context;
  if ((probe->fork = tb__replay_fork(SIGCHLD)) == 0)
    look_here(probe);
  else
    waitid(P_PID, probe->fork, &(siginfo_t){0}, WEXITED | WNOWAIT);
}

static struct probe_result look_isolated(struct field_probe *probe, const void *hook) {
  static struct probe_result *seen;
  seen = seen ? seen : tb__allocate_shared(sizeof *seen);
  *seen = (struct probe_result){.trouble = "crashed"};
  probe->fork = -1;
  probe->result.trouble = tb__guarded(hook, look_in_fork, probe);
  if (probe->fork == 0) {
    *seen = probe->result;
    _exit(0);
  }
  if (probe->fork > 0) {
    tb__trusted_syscall(SYS_kill, (long[6]){probe->fork, SIGKILL}); /* past the seal */
    waitpid(probe->fork, NULL, 0);
  }
  return probe->result.trouble ? probe->result : *seen;
}

static struct probe_result run_probe(struct field_probe *probe, const struct sought *sought, const struct actor *actor,
                                     bool isolated) {
  const void *hook =
      sought->kind == CONDITION_CHECK ? (const void *)actor->class->check : (const void *)actor->class->inspect;
  probe->sought = sought;
  probe->actor = actor;
  probe->result = (struct probe_result){0};
  probe->depth = probe->matched = probe->starred[0] = probe->places[0] = 0;
  if (!hook || isolated)
    return hook ? look_isolated(probe, hook) : probe->result;
  char saved[SAVED_BYTES_MAX];
  size_t size = smaller(actor->class->state_size, sizeof saved);
  if (size)
    memcpy(saved, actor->state, size);
  probe->result.trouble = tb__guarded(hook, look_here, probe);
  if (size)
    memcpy(actor->state, saved, size);
  return probe->result;
}

struct probe_result tb__probe_field(const struct sought *sought, const struct actor *actor, bool isolated) {
  struct field_probe probe; /* most of it need not be cleared */
  return run_probe(&probe, sought, actor, isolated);
}

const char *tb__probe_values(const struct sought *sought, const struct actor *actor, take_field_value *take,
                             void *context) {
  struct field_probe probe;
  probe.take = take;
  probe.context = context;
  return run_probe(&probe, sought, actor, false).trouble;
}
