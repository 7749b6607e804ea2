#include "replay/explore/dpor.h"

#include "replay/explore/strategies.h"

#define SLEEPERS_MAX 64 /* a bit each. To forget one costs only runs. */

/* A queue whose next step has been explored from an earlier state, and has met nothing since that it conflicts with. */
struct sleeper {
  uint64_t queue;
  bool uses_clock, ends_run;
};

struct sleepers {
  struct sleeper *items;
  size_t count;
};

/* The state before a step of the present run. */
struct node {
  uint64_t queue;
  struct sleepers asleep;
  uint64_t *wanted; /* queues to try here; the first `tried` of them have been */
  size_t wanted_count, tried;
};

static struct {
  struct node *nodes;
  size_t depth, fixed; /* the first `fixed` nodes say which queue to take */
  bool reduces, begun, clock_matters;
  struct reader keys;
  /* The run's. */
  const struct sleepers *sleepers;
  uint64_t sleeping, note;
} dpor;

static struct in_flight *const in_flight = &tb__in_flight;

static struct queue *ready_queue(uint64_t key) {
  for (size_t i = 0; i < in_flight->ready_count; i++)
    if (in_flight->ready[i]->key == key)
      return in_flight->ready[i];
  return NULL;
}

static struct queue *pick_key(uint64_t key) {
  in_flight->postpones = !(key & AT_ONCE);
  return ready_queue(key | AT_ONCE);
}

static bool is_asleep(const struct queue *queue) {
  for (uint64_t rest = dpor.sleeping; rest; rest &= rest - 1)
    if (dpor.sleepers->items[__builtin_ctzll(rest)].queue == queue->key)
      return true;
  return false;
}

/* Whether a step uses the clock shows only afterwards, so this is for the one before. */
static void wake_by_clock(void) {
  bool used = dpor.clock_matters && in_flight->steps >= dpor.fixed && in_flight->steps &&
              tb__report->steps[in_flight->steps - 1].uses_clock;
  for (size_t i = 0; used && dpor.sleeping && i < smaller(dpor.sleepers->count, SLEEPERS_MAX); i++)
    dpor.sleeping &= ~((uint64_t)dpor.sleepers->items[i].uses_clock << i);
}

static void wake_by(const struct queue *taken) {
  for (uint64_t rest = dpor.sleeping; rest; rest &= rest - 1) {
    const struct sleeper *sleeper = &dpor.sleepers->items[__builtin_ctzll(rest)];
    const struct queue *queue = ready_queue(sleeper->queue);
    if (!queue || sleeper->ends_run || tb__heads_conflict(queue, taken))
      dpor.sleeping &= ~(rest & -rest);
  }
}

static struct queue *first_key_above(uint64_t key) {
  struct queue *found = NULL;
  for (size_t i = 0; i < in_flight->ready_count; i++)
    if (in_flight->ready[i]->key > key && (!found || in_flight->ready[i]->key < found->key))
      found = in_flight->ready[i];
  return found;
}

/* A step's note is who slept before it or, for brute force, the next queue to try in its place. */
static struct queue *pick(void) {
  size_t at = in_flight->steps;
  wake_by_clock();
  if (at + 1 == dpor.fixed) {
    dpor.sleepers = &dpor.nodes[at].asleep;
    dpor.sleeping = dpor.sleepers->count >= SLEEPERS_MAX ? UINT64_MAX : (UINT64_C(1) << dpor.sleepers->count) - 1;
  }
  struct queue *queue = at < dpor.fixed ? pick_key(dpor.nodes[at].queue)
                        : dpor.reduces  ? tb__pick_recorded(is_asleep)
                                        : first_key_above(0);
  const struct queue *next = queue && !dpor.reduces ? first_key_above(queue->key) : NULL;
  dpor.note = next ? next->key : dpor.sleeping;
  if (queue)
    wake_by(queue);
  return queue;
}

static void stepped(struct step *step) {
  step->note = dpor.note;
}

bool tb__plan_dpor(bool reduces) {
  if (dpor.begun && !dpor.depth)
    return false;
  dpor.reduces = reduces;
  tb__plan_follow();
  tb__plan.pick = pick;
  tb__plan.stepped = stepped;
  tb__plan.keeps_steps = tb__plan.keeps_dead = true;
  tb__plan.seed = tb__plan.faults = 0;
  return true;
}

static struct queue *pick_by_key(void) {
  uint64_t key = tb__read_number(&dpor.keys);
  return key ? pick_key(key) : tb__pick_recorded(NULL);
}

void tb__plan_queues(struct reader keys) {
  tb__plan_follow();
  dpor.keys = keys;
  tb__plan.pick = pick_by_key;
  tb__plan.keeps_dead = true;
  tb__plan.seed = tb__plan.faults = 0;
}

static bool is_covered(const struct node *node, uint64_t queue) {
  for (size_t i = 0; i < node->wanted_count; i++)
    if (node->wanted[i] == queue)
      return true;
  for (size_t i = 0; i < node->asleep.count; i++)
    if (node->asleep.items[i].queue == queue)
      return true;
  return false;
}

static void want(struct node *node, uint64_t queue) {
  if (!is_covered(node, queue))
    *APPEND(node->wanted, node->wanted_count) = queue;
}

static unsigned after_count(void) {
  return dpor.clock_matters ? AFTERS : AFTER_CLOCK;
}

/* Step `late` conflicts with `early`, which it follows directly. Unless something forces that order, a queue must be
 * tried in place of `early` that leads to the other: one that can start the steps between them that do not depend on
 * it. */
static void reverse_race(const struct step *steps, uint32_t early, uint32_t late, bool *depends) {
  struct node *node = &dpor.nodes[early - 1];
  uint64_t starter = 0;
  depends[early] = true;
  for (uint32_t at = early + 1; at <= late; at++) {
    const struct step *step = &steps[at - 1];
    bool starts = true;
    depends[at] = false;
    for (unsigned i = 0; i < after_count(); i++) {
      uint32_t before = at == late && i >= AFTER_RECEIVER && step->after[i] == early ? 0 : step->after[i];
      depends[at] |= before >= early && depends[before];
      starts &= before < early;
    }
    if (starts && is_covered(node, step->queue | AT_ONCE))
      return;
    starter = starts && (!starter || at == late) ? step->queue | AT_ONCE : starter;
  }
  if (!depends[late])
    want(node, starter);
}

static void find_races(const struct report *report, size_t forced) {
  AUTO_FREE bool *depends = tb__allocate(report->step_count + 1);
  for (uint32_t late = larger(dpor.fixed, 1); late <= report->step_count; late++) {
    for (unsigned i = AFTER_RECEIVER; i < after_count(); i++)
      if (report->steps[late - 1].after[i] > forced)
        reverse_race(report->steps, report->steps[late - 1].after[i], late, depends);
  }
}

/* What comes after an exit sees which turns have run. So the last step races with each that nothing has followed. */
static void find_races_with_exit(const struct report *report) {
  AUTO_FREE bool *followed = tb__allocate(report->step_count + 1), *depends = tb__allocate(report->step_count + 1);
  for (uint32_t at = report->step_count; at > report->forced; at--) {
    for (unsigned i = 0; i < after_count(); i++)
      followed[report->steps[at - 1].after[i]] = true;
    if (at < report->step_count && !followed[at])
      reverse_race(report->steps, at, report->step_count, depends);
  }
}

static bool ends_run(const struct report *report) {
  return report->verdict != VERDICT_REDUNDANT && report->verdict != VERDICT_BOUNDED &&
         (report->in_turn || report->ending == ENDING_EXITED);
}

static void add_nodes(const struct report *report) {
  const struct sleepers asleep = dpor.fixed ? dpor.nodes[dpor.fixed - 1].asleep : (struct sleepers){0};
  dpor.nodes = tb__reallocate(dpor.nodes, (larger(report->step_count, dpor.depth) + 1) * sizeof *dpor.nodes);
  for (; dpor.depth < report->step_count; dpor.depth++) {
    const struct step *step = &report->steps[dpor.depth];
    struct node *node = &dpor.nodes[dpor.depth];
    *node = (struct node){step->queue, .tried = 1};
    *APPEND(node->wanted, node->wanted_count) = step->queue;
    for (uint64_t rest = dpor.reduces && asleep.items ? step->note : 0; rest; rest &= rest - 1)
      *APPEND(node->asleep.items, node->asleep.count) = asleep.items[__builtin_ctzll(rest)];
  }
}

/* Goes back to the deepest node that has a queue left to try. */
static bool back_up(const struct report *report) {
  for (bool last = ends_run(report); dpor.depth; last = false) {
    struct node *node = &dpor.nodes[dpor.depth - 1];
    bool ran = dpor.depth <= report->step_count;
    if (node->tried < node->wanted_count) {
      if (dpor.reduces && ran)
        *APPEND(node->asleep.items, node->asleep.count) =
            (struct sleeper){node->queue, report->steps[dpor.depth - 1].uses_clock, last};
      node->queue = node->wanted[node->tried++];
      dpor.fixed = dpor.depth;
      return true;
    }
    free(node->wanted);
    free(node->asleep.items);
    dpor.depth--;
  }
  return false;
}

bool tb__dpor_learn(void) {
  const struct report *report = tb__report;
  dpor.begun = true;
  dpor.clock_matters |= report->read_clock;
  add_nodes(report);
  if (dpor.reduces)
    find_races(report, report->forced);
  if (dpor.reduces && ends_run(report) && (!report->in_turn || report->verdict == VERDICT_PASSED))
    find_races_with_exit(report);
  for (size_t i = larger(dpor.fixed, 1) - 1; !dpor.reduces && i < report->step_count; i++)
    if (report->steps[i].note)
      want(&dpor.nodes[i], report->steps[i].note);
  /* A step that ends the run conflicts with all that could have come in its place, and with the rest of its queue. */
  for (size_t i = 0; ends_run(report) && report->step_count > report->forced && i < report->leftover_count; i++) {
    const struct step *leftover = &report->steps[report->step_count + i];
    bool is_behind = leftover->after[AFTER_QUEUE] == report->step_count;
    if (leftover->after[AFTER_CAUSE] < report->step_count && (!is_behind || leftover->note))
      want(&dpor.nodes[report->step_count - 1], is_behind ? leftover->queue & ~AT_ONCE : leftover->queue);
  }
  return back_up(report);
}
