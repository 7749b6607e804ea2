#include "replay/explore/strategies.h"

#include "replay/delivery/story.h"
#include "replay/inspect/describe.h"
#include "replay/protocol/answers.h"

#include <xxhash.h>

#define POINTS_MAX 5
#define PCT_DEPTH_MAX 4
#define SHAPES 1024
#define ODD_ONE_IN 32

/* While other things can move, a timer waits as if each step took this long, and at least for so many steps. */
#define STEP_TIME 10000
#define TIMER_STEPS_MIN 256

static struct in_flight *const in_flight = &tb__in_flight;

static struct {
  uint64_t draws;
  uint64_t points[POINTS_MAX]; /* the choices at which it departs */
  unsigned point_count;
  unsigned outside_odds;
  bool holds_unrecorded, is_brief;
  uint64_t chance; /* of the next detour */
  uint64_t lowest;
  struct reader options;
} strategy;

static uint64_t draw_below(uint64_t bound) {
  return blend(~tb__plan.dice, strategy.draws++) % bound;
}

/* Early choices are favoured in half of the runs, since a long run may end before it gets far. */
static void choose_points(unsigned count, uint64_t choices) {
  bool early = draw_below(2) && choices > 256;
  strategy.point_count = count;
  for (unsigned i = 0; i < count; i++)
    strategy.points[i] =
        1 + draw_below(larger(early ? choices >> draw_below(64 - __builtin_clzll(choices / 64)) : choices, 1));
}

static bool is_at_point(void) {
  for (unsigned i = 0; i < strategy.point_count && in_flight->ready_count > 1; i++)
    if (strategy.points[i] == tb__report->choices)
      return true;
  return false;
}

/* How large each of its whole numbers is, roughly. */
static uint64_t shape_of(const struct envelope *envelope, uint64_t shape) {
  for (const tb_field_ *field = envelope->message->fields; field->name; field++) {
    uint64_t value = 0;
    if (field->kind == TB_INT_ || field->kind == TB_UINT_ || field->kind == TB_BOOL_)
      memcpy(&value, envelope->args + field->offset, field->size);
    shape = shape * 19 + (value ? 1 + (uint64_t)(64 - __builtin_clzll(value)) / 4 : 0);
  }
  return shape;
}

/* Whether few of the run's messages of that name have had the shape of the queue's head. The note keeps the answer. */
static bool is_unrecorded(struct queue *queue) {
  static uint32_t counts[SHAPES];
  const struct pending_envelope *pending = queue->first;
  if ((queue->note | 1) != (pending->name | 1) && !pending->silent) {
    const char *name = pending->envelope->message->name;
    uint64_t kind = XXH3_64bits(name, strlen(name));
    uint64_t of_kind = ++counts[kind % SHAPES], alike = ++counts[blend(shape_of(pending->envelope, kind), 0) % SHAPES];
    queue->note = (pending->name & ~UINT64_C(1)) | (alike * ODD_ONE_IN <= of_kind);
  }
  return !pending->silent && queue->note & 1;
}

/* The outside world is slower than the actors, by a factor that differs from run to run. Half of the runs also hold
 * back odd messages: a race between two rare ones needs a long wait, which blind chance seldom gives. */
static struct queue *pick_at_random(void) {
  struct queue *queue;
  unsigned tries = 0;
  do
    queue = in_flight->ready[draw_below(in_flight->ready_count)];
  while (++tries < 64 && (queue->kind == QUEUE_OUTSIDE ? draw_below(strategy.outside_odds) != 0
                                                       : strategy.holds_unrecorded && is_unrecorded(queue)));
  return queue;
}

void tb__plan_random(void) {
  strategy.draws = 0;
  strategy.outside_odds = 1U << 2 * draw_below(3);
  strategy.holds_unrecorded = draw_below(2);
  tb__plan.pick = pick_at_random;
}

/* Each queue has a priority, and each message from outside one of its own. A note replaces that. */
static uint64_t priority_of(const struct queue *queue) {
  return queue->note
             ? queue->note
             : blend(tb__plan.dice, queue->kind == QUEUE_OUTSIDE ? queue->first->name : queue->key) | UINT64_C(1) << 63;
}

static struct queue *most_urgent(void) {
  struct queue *best = in_flight->ready[0];
  uint64_t highest = priority_of(best);
  for (size_t i = 1; i < in_flight->ready_count; i++) {
    uint64_t priority = priority_of(in_flight->ready[i]);
    best = priority > highest ? in_flight->ready[i] : best;
    highest = larger(priority, highest);
  }
  return best;
}

static struct queue *pick_by_priority(void) {
  if (is_at_point())
    most_urgent()->note = strategy.lowest--;
  return most_urgent();
}

void tb__plan_pct(uint64_t choices) {
  strategy.draws = 0;
  strategy.lowest = POINTS_MAX;
  choose_points(draw_below(PCT_DEPTH_MAX), choices);
  tb__plan.pick = pick_by_priority;
}

struct rank {
  enum {
    RANK_DUE,   /* its actor took it next, or it is silent */
    RANK_OTHER, /* its actor took another first, or never took it */
    RANK_TIMER, /* that never fired, or that is to fire by the clock */
  } class;
  uint64_t time, batch;
};

static struct rank rank_of(const struct queue *queue) {
  const struct pending_envelope *pending = queue->first;
  const struct explored_actor *receiver = pending->silent ? NULL : tb__receiver_of(pending->envelope);
  if (!receiver || !receiver->actor)
    return (struct rank){RANK_DUE, pending->time, pending->batch};
  bool outside = queue->kind == QUEUE_OUTSIDE;
  const struct recorded_events *events =
      outside && receiver->due && in_flight->has_strayed ? NULL : tb__events_like(receiver->actor, pending->envelope);
  const struct recorded_event *event = events ? events->first : NULL;
  if (!event && outside)
    return (struct rank){RANK_TIMER, (uint64_t)receiver->due, pending->batch};
  return (struct rank){event && event == receiver->history->turns.first ? RANK_DUE : RANK_OTHER,
                       outside ? event->place : pending->time, outside ? UINT64_MAX : pending->batch};
}

static int compare_ranks(struct rank a, struct rank b) {
  return a.class != b.class ? (int)a.class - (int)b.class
         : a.time != b.time ? compare_numbers(&a.time, &b.time)
                            : compare_numbers(&a.batch, &b.batch);
}

static bool is_timed(const struct queue *queue) {
  return queue->kind == QUEUE_OUTSIDE && queue->owner->due;
}

static struct queue *earliest_timer(bool (*is_held)(const struct queue *queue)) {
  struct queue *first = NULL;
  for (struct queue **each = in_flight->ready; each < in_flight->ready + in_flight->ready_count; each++)
    if (is_timed(*each) && !(is_held && is_held(*each)) &&
        (!first || compare_ranks((struct rank){RANK_TIMER, (uint64_t)(*each)->owner->due, (*each)->first->batch},
                                 (struct rank){RANK_TIMER, (uint64_t)first->owner->due, first->first->batch}) < 0))
      first = *each;
  return first;
}

/* Or a program that is never idle would never see a timer fire. */
static struct queue *overdue_timer(bool (*is_held)(const struct queue *queue)) {
  int64_t waited = (int64_t)(in_flight->steps - in_flight->last_timer_step) - TIMER_STEPS_MIN;
  struct queue *timer = waited >= 0 ? earliest_timer(is_held) : NULL;
  return timer && timer->owner->due - in_flight->now <= waited * STEP_TIME ? timer : NULL;
}

struct queue *tb__pick_fairly(bool with_outside) {
  struct queue *oldest = with_outside ? overdue_timer(NULL) : NULL;
  if (oldest)
    return oldest;
  for (struct queue **each = in_flight->ready; each < in_flight->ready + in_flight->ready_count; each++)
    if (!is_timed(*each) && (with_outside || (*each)->kind != QUEUE_OUTSIDE) &&
        (!oldest || (*each)->first->batch < oldest->first->batch))
      oldest = *each;
  return oldest ? oldest : earliest_timer(NULL) ? earliest_timer(NULL) : in_flight->ready[0];
}

struct queue *tb__pick_recorded(bool (*is_held)(const struct queue *queue)) {
  struct queue *best = in_flight->has_strayed ? overdue_timer(is_held) : NULL;
  if (best)
    return best;
  struct rank least = {0};
  for (size_t i = 0; i < in_flight->ready_count; i++) {
    if (is_held && is_held(in_flight->ready[i]))
      continue;
    struct rank rank = in_flight->ready_count > 1 ? rank_of(in_flight->ready[i]) : least;
    if (!best || compare_ranks(rank, least) < 0) {
      best = in_flight->ready[i];
      least = rank;
    }
  }
  return best;
}

/* What a turn sends is routed in the order of the recorded turns, as one worker would have. */
void tb__note_recorded(struct explored_actor *explored, const struct envelope *envelope) {
  struct recorded_events *events = tb__events_like(explored->actor, envelope);
  struct recorded_event *event = events ? events->first : NULL;
  in_flight->present.time = event ? event->place + 1 : in_flight->time + 1;
  in_flight->time = larger(in_flight->time, in_flight->present.time);
  if (!event)
    return;
  event->taken = true;
  events->first = event->next_alike;
  for (struct recorded_events *turns = &explored->history->turns; turns->first && turns->first->taken;)
    turns->first = turns->first->next;
}

static struct queue *pick_following(void) {
  return tb__pick_recorded(NULL);
}

void tb__plan_follow(void) {
  tb__plan.pick = pick_following;
  tb__plan.near = tb__plan.follows = true;
}

static bool is_delayed(const struct queue *queue) {
  return queue->note > in_flight->steps;
}

/* A detour mostly holds a queue back, for a while or for as long as anything else can move. */
static struct queue *ready_queue_named(uint64_t name) {
  for (size_t i = 0; i < in_flight->ready_count; i++)
    if (in_flight->ready[i]->first->name == name)
      return in_flight->ready[i];
  return NULL;
}

struct queue *tb__pick_with_detour(const struct detour *(*detour_at)(const struct queue *next)) {
  struct queue *queue = tb__pick_recorded(is_delayed);
  const struct detour *detour = queue ? detour_at(queue) : NULL;
  struct queue *other = detour && !detour->wait ? ready_queue_named(detour->instead) : NULL;
  if (other && other != queue) {
    in_flight->has_strayed |= is_timed(other);
    other->kind == QUEUE_OUTSIDE ? tb__story_hurry() : tb__story_hold(queue, detour->instead);
    return other;
  }
  if (detour && detour->wait) {
    tb__story_hold(queue, 0);
    queue->note = detour->wait == UINT64_MAX ? UINT64_MAX : in_flight->steps + detour->wait;
    queue = tb__pick_recorded(is_delayed);
  }
  if (!queue)
    (queue = tb__pick_recorded(NULL))->note = 0;
  return queue;
}

static const struct detour *draw_detour(const struct queue *next) {
  static struct detour detour;
  struct report *report = tb__report;
  uint64_t kind = blend(strategy.chance, 0) % 8, draw = blend(strategy.chance, 1);
  if (!strategy.chance)
    return NULL;
  detour = (struct detour){next->first->name};
  if (kind == 0)
    detour.instead = in_flight->ready[draw % in_flight->ready_count]->first->name;
  else
    detour.wait = kind < 4 && !strategy.is_brief ? UINT64_MAX : 1 + draw % (UINT64_C(4) << 2 * (kind % 4));
  if (report->detour_count == DETOURS_MAX)
    return NULL;
  if (tb__plan.keeps_steps)
    report->detours[report->detour_count] = detour;
  report->detour_count++;
  return &detour;
}

struct queue *tb__pick_departing(uint64_t chance, bool brief) {
  strategy.chance = chance;
  strategy.is_brief = brief;
  return tb__pick_with_detour(draw_detour);
}

static struct queue *pick_with_delays(void) {
  return tb__pick_departing(is_at_point() ? 1 + draw_below(UINT64_MAX) : 0, tb__plan.faults);
}

void tb__plan_delay(uint64_t choices) {
  tb__plan_follow();
  strategy.draws = 0;
  choose_points(1 + draw_below(1 + draw_below(POINTS_MAX)), choices);
  tb__plan.pick = pick_with_delays;
  tb__plan.makes_detours = true;
}

static bool is_turn(const struct queue *queue) {
  return !queue->first->silent && tb__receiver_of(queue->first->envelope)->actor;
}

static int compare_options(const void *a, const void *b) {
  const struct queue *first = *(struct queue *const *)a, *second = *(struct queue *const *)b;
  int order = compare_ranks(rank_of(first), rank_of(second));
  return order ? order : compare_numbers(&first->key, &second->key);
}

static struct queue *pick_as_told(void) {
  struct queue *queue = tb__pick_recorded(is_turn), **options = NULL;
  size_t count = 0;
  if (queue)
    return queue;
  for (size_t i = 0; i < in_flight->arrived_count; i++)
    if (in_flight->arrived[i]->first)
      *APPEND(options, count) = in_flight->arrived[i];
  for (size_t i = 0; i < in_flight->ready_count; i++)
    if (!tb__receiver_of(in_flight->ready[i]->first->envelope)->queues[QUEUE_ARRIVED].first)
      *APPEND(options, count) = in_flight->ready[i];
  if (options)
    qsort(options, count, sizeof(void *), compare_options);
  uint64_t option = tb__read_number(&strategy.options);
  option = strategy.options.short_read ? count : option;
  queue = option < count ? options[option] : NULL;
  for (size_t i = 0; option >= count && i < count; i++) {
    const struct envelope *envelope = options[i]->first->envelope;
    struct writer *out = tb__answer_begin(CONTROL_TURN);
    tb__write_number(out, 0);
    tb__describe_message(out, tb__receiver_of(envelope)->actor, tb__explored_actor(envelope->sender, NULL)->actor,
                         envelope, false);
    tb__answer_send();
  }
  free(options);
  return queue;
}

void tb__plan_manual(struct reader options) {
  tb__plan_follow();
  strategy.options = options;
  tb__plan.pick = pick_as_told;
  tb__plan.picks_all = true;
}
