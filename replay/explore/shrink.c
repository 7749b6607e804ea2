#include "replay/explore/shrink.h"

#include "replay/delivery/story.h"
#include "replay/explore/strategies.h"
#include "replay/state/table.h"

/* What it may spend: so many turns or so many runs, and fewer of those that each wait out a turn. */
#define TURNS_MAX 30000000
#define TRIES_MAX 3000
#define HUNG_TRIES_MAX 8
#define SECOND_FORM_TRIES_MAX 300
#define PAIRED_MAX 24 /* departures, of which each pair is tried */

#define NONE SIZE_MAX

/* A step or a chance for a fault, by its name. */
struct mention {
  uint64_t name;
  bool done, has_had_detour;
  size_t holds[AFTERS - AFTER_RECEIVER], hold_count; /* the departures on this step */
  size_t other;                                      /* its detour, hurry or fault; or NONE */
};

/* Those of an earlier kind are left out first. */
enum departure_kind {
  DEPARTURE_DETOUR,
  DEPARTURE_HOLD,
  DEPARTURE_HURRY,
  DEPARTURE_FAULT,
  DEPARTURE_KINDS,
};

struct departure {
  enum departure_kind kind;
  const struct mention *until; /* of a hold. NULL: for as long as anything else can move */
  bool kept, left_out;
  struct detour detour;
};

/* One way to put a run. */
static struct form {
  struct table *mentions;
  struct departure *departures;
  size_t count;
  bool *used; /* by departure, shared with the run: it has changed what would have come */
} form;

static struct {
  struct report failure;
  uint64_t tries, hung_tries, turns;
} shrink;

static struct table_key key_of(const void *mention) {
  return (struct table_key){((const struct mention *)mention)->name};
}

static struct mention *mention_of(uint64_t name) {
  return form.mentions ? *table_slot(form.mentions, (struct table_key){name}, key_of) : NULL;
}

static struct mention *mention(uint64_t name) {
  struct mention *found = mention_of(name);
  if (!found) {
    *(found = tb__allocate(sizeof *found)) = (struct mention){name, .other = NONE};
    tb__table_put(&form.mentions, key_of(found), found, key_of);
  }
  return found;
}

static void add_departure(enum departure_kind kind, uint64_t name, const struct mention *until) {
  struct mention *step = mention(name);
  if (kind == DEPARTURE_HOLD && step->hold_count == COUNT(step->holds))
    return;
  *(kind == DEPARTURE_HOLD ? &step->holds[step->hold_count++] : &step->other) = form.count;
  *APPEND(form.departures, form.count) = (struct departure){kind, until, true};
}

static bool is_in_force(size_t index) {
  return index != NONE && form.departures[index].kept && !form.departures[index].left_out;
}

static size_t hold_on(const struct queue *queue) {
  const struct mention *step = mention_of(queue->first->name);
  for (size_t i = 0; step && i < step->hold_count; i++) {
    const struct mention *until = form.departures[step->holds[i]].until;
    if (is_in_force(step->holds[i]) && !(until && until->done))
      return step->holds[i];
  }
  return NONE;
}

static size_t other_on(uint64_t name) {
  const struct mention *found = mention_of(name);
  return found && is_in_force(found->other) ? found->other : NONE;
}

static bool has_fault(uint64_t name) {
  size_t index = other_on(name);
  return index != NONE && (form.used[index] = true);
}

static bool is_held(const struct queue *queue) {
  size_t index = hold_on(queue);
  if (index == NONE)
    return false;
  form.used[index] = true;
  tb__story_hold(queue, form.departures[index].until ? form.departures[index].until->name : 0);
  return true;
}

static bool is_passed_over(const struct queue *queue) {
  return queue->note == tb__in_flight.steps + 1U;
}

/* The one that came first in the failing run. */
static struct queue *pick_hurried(void) {
  struct queue *first = NULL;
  size_t least = NONE;
  for (size_t i = 0; i < tb__in_flight.ready_count; i++) {
    struct queue *queue = tb__in_flight.ready[i];
    size_t index = queue->kind == QUEUE_OUTSIDE ? other_on(queue->first->name) : NONE;
    if (index < least && !is_held(queue)) {
      first = queue;
      least = index;
    }
  }
  return first;
}

static struct queue *pick(void) {
  struct queue *queue = pick_hurried();
  if (queue && queue != tb__pick_recorded(NULL)) {
    form.used[other_on(queue->first->name)] = tb__in_flight.has_strayed = true;
    tb__story_hurry();
  }
  if (queue)
    return queue;
  while ((queue = tb__pick_recorded(is_passed_over)) && is_held(queue))
    queue->note = tb__in_flight.steps + 1U;
  return queue ? queue : tb__pick_recorded(NULL);
}

/* A step that has been held back comes up again. */
static const struct detour *detour_at(const struct queue *next) {
  size_t index = other_on(next->first->name);
  if (index == NONE || mention_of(next->first->name)->has_had_detour)
    return NULL;
  mention_of(next->first->name)->has_had_detour = form.used[index] = true;
  return &form.departures[index].detour;
}

static struct queue *pick_with_detours(void) {
  return tb__pick_with_detour(detour_at);
}

static void stepped(struct step *step) {
  (void)step;
  struct mention *done = mention_of(tb__in_flight.present.name);
  if (done)
    done->done = true;
}

static bool has_budget(void) {
  return shrink.tries < TRIES_MAX && shrink.turns < TURNS_MAX && shrink.hung_tries < HUNG_TRIES_MAX;
}

/* If the run fails as before without the departures that are being tried, those go, and so do all that it did not need.
 */
static bool still_fails(void) {
  memset(form.used, 0, form.count);
  tb__run();
  shrink.tries++;
  shrink.turns += tb__report->turns;
  shrink.hung_tries += tb__report->given_up;
  bool fails = tb__same_failure(&shrink.failure, tb__report);
  for (size_t i = 0; i < form.count; i++) {
    form.departures[i].kept &= !fails || form.used[i];
    form.departures[i].left_out = false;
  }
  return fails;
}

static size_t count_kept(enum departure_kind first, enum departure_kind last) {
  size_t kept = 0;
  for (size_t i = 0; i < form.count; i++)
    kept += form.departures[i].kept && form.departures[i].kind >= first && form.departures[i].kind <= last;
  return kept;
}

/* Tries leaving out each stretch of that many in turn. Later ones go first, since what follows a departure may have
 * other names without it. */
static bool leave_some_out(enum departure_kind first, enum departure_kind last, size_t length) {
  bool any = false;
  for (size_t at = form.count; at && has_budget();) {
    size_t taken = 0;
    for (; at && taken < length; at--) {
      struct departure *departure = &form.departures[at - 1];
      taken += departure->left_out = departure->kept && departure->kind >= first && departure->kind <= last;
    }
    any |= taken && still_fails();
  }
  return any;
}

static bool thin_out(enum departure_kind kind) {
  bool any = false;
  for (size_t length = count_kept(kind, kind); length && has_budget();
       length = smaller(length / 2, count_kept(kind, kind)))
    any |= leave_some_out(kind, kind, length);
  return any;
}

static void find_holds_and_hurries(const struct report *report) {
  for (size_t at = 0; at < report->step_count + report->leftover_count; at++) {
    const struct step *step = &report->steps[at];
    if (at >= report->step_count)
      add_departure(DEPARTURE_HOLD, step->name, NULL);
    else if (step->is_from_outside)
      add_departure(DEPARTURE_HURRY, step->name, NULL);
    for (unsigned i = AFTER_RECEIVER; i < (report->read_clock ? AFTERS : AFTER_CLOCK); i++)
      if (step->after[i])
        add_departure(DEPARTURE_HOLD, step->name, mention(report->steps[step->after[i] - 1].name));
  }
}

/* Two in a row on one step are one longer wait. */
static void find_detours(const struct report *report) {
  for (const struct detour *detour = report->detours; detour < report->detours + report->detour_count; detour++) {
    size_t earlier = other_on(detour->name);
    uint64_t *wait = earlier == NONE ? NULL : &form.departures[earlier].detour.wait;
    if (wait && __builtin_add_overflow(*wait, detour->wait, wait))
      *wait = UINT64_MAX;
    if (wait)
      continue;
    add_departure(DEPARTURE_DETOUR, detour->name, NULL);
    form.departures[form.count - 1].detour = *detour;
  }
}

/* The faults may be all that matters; and with the recorded random bytes, fewer things differ. */
static bool fails_in_some_way(bool was_near) {
  for (int near = true; near >= was_near; near--) {
    tb__plan.near = near;
    if (leave_some_out(DEPARTURE_DETOUR, DEPARTURE_HURRY, SIZE_MAX) || still_fails())
      return true;
  }
  return false;
}

/* Two faults can each make up for the other's effect on the timing, so that neither can go alone. */
static bool leave_pairs_out(void) {
  bool any = false;
  for (size_t second = form.count; count_kept(0, DEPARTURE_KINDS) <= PAIRED_MAX && second--;)
    for (size_t first = second; form.departures[second].kept && has_budget() && first--;)
      if (form.departures[first].kept) {
        form.departures[first].left_out = form.departures[second].left_out = true;
        any |= still_fails();
      }
  return any;
}

/* Puts the latest run in one form, and shrinks that. Returns how many departures are left, or SIZE_MAX if the run
 * cannot be put so. */
static size_t shrink_as(bool detours) {
  struct plan original = tb__plan;
  form = (struct form){0};
  (detours ? find_detours : find_holds_and_hurries)(tb__report);
  for (size_t i = 0; i < tb__report->fault_count; i++)
    add_departure(DEPARTURE_FAULT, tb__report->faults[i], NULL);
  form.used = tb__allocate_shared(form.count + 1);
  tb__plan = (struct plan){.pick = detours ? pick_with_detours : pick,
                           .stepped = stepped,
                           .has_fault = has_fault,
                           .seed = original.seed,
                           .follows = true,
                           .faults = original.faults,
                           .flags = original.flags & TRY_TAIL,
                           .bounds = original.bounds};
  if (!fails_in_some_way(original.near)) {
    tb__plan = original;
    return SIZE_MAX;
  }
  for (bool any = true; any && has_budget();) {
    any = false;
    for (enum departure_kind kind = 0; kind < DEPARTURE_KINDS; kind++)
      any |= thin_out(kind);
    any = any || (tb__plan.faults && leave_pairs_out());
  }
  return count_kept(0, DEPARTURE_KINDS);
}

/* Detours are few from the start, but holds say more exactly what matters. So those come second, and stay unless
 * they are many more. */
bool tb__shrink(uint64_t *departures) {
  shrink.failure = *tb__report;
  size_t count = tb__plan.makes_detours ? shrink_as(true) : SIZE_MAX;
  struct form as_detours = form;
  struct plan plan = tb__plan;
  if (count != SIZE_MAX && !count_kept(DEPARTURE_DETOUR, DEPARTURE_DETOUR)) {
    *departures = count;
    return true;
  }
  if (plan.makes_detours || count != SIZE_MAX) {
    tb__plan.keeps_steps = true;
    tb__plan.flags &= TRY_TAIL;
    tb__run();
    shrink.tries = larger(shrink.tries, count == SIZE_MAX ? 0 : TRIES_MAX - SECOND_FORM_TRIES_MAX);
  }
  *departures = shrink_as(false);
  if (count != SIZE_MAX && *departures > count + count / 2) {
    form = as_detours;
    tb__plan = plan;
    *departures = count;
  }
  return *departures != SIZE_MAX;
}
