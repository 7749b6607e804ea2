#include "timetravel/gdb/timeline.h"

#include "timetravel/gdb/processor.h"

/* The search for the last hit goes back in stretches of turns that start at this length, and grow. */
#define FIRST_STRETCH 256
#define LAST_STRETCH ((uint64_t)1 << 22)
#define STRETCH_GROWTH 4

/* So many hits of a trap, after the first legs of the present route or, in another turn, after none. */
struct hit {
  uint64_t turn; /* 0: none */
  size_t leg_count;
  struct leg leg;
};

static const struct trap any_step = {TRAP_STEP};

static struct trap code_at(uint64_t address) {
  return (struct trap){TRAP_CODE, address, 1};
}

static struct trap origin(const struct timeline *timeline) {
  return code_at(json_count(timeline->layout, "turn_run"));
}

/* An unfinished turn that shares a lock with later ones has begun among those. Only its rest runs in its own place. */
static bool has_begun_early(const struct timeline *timeline) {
  return timeline->controller->replay.status_page->began_in;
}

static void add_leg(struct position *position, struct leg leg) {
  struct leg *last = position->leg_count ? &position->legs[position->leg_count - 1] : NULL;
  if (last && same_trap(last->trap, leg.trap))
    last->count += leg.count;
  else if (leg.count)
    *APPEND(position->legs, position->leg_count) = leg;
}

static bool has_crashed(const struct position *position) {
  return position->leg_count && position->legs[position->leg_count - 1].trap.kind == TRAP_CRASH;
}

void timeline_close(struct timeline *timeline) {
  tracee_close(&timeline->tracee);
  json_decref(timeline->layout);
  free(timeline->position.legs);
  free(timeline->traps);
}

static enum status read_layout(struct timeline *timeline) {
  struct replay *replay = &timeline->controller->replay;
  json_auto_t *list = NULL;
  TRY(replay_list(replay, LIST_LAYOUT, NULL, &list));
  json_decref(timeline->layout);
  timeline->layout = json_incref(json_array_get(list, 0));
  timeline->base = replay_base(replay);
  timeline->family = replay->family;
  return STATUS_OK;
}

/* Of the unfinished turns, it runs only one: this one, or else the last. */
static enum status start_tracee(struct timeline *timeline, uint64_t turn, uint64_t target) {
  struct controller *controller = timeline->controller;
  tracee_close(&timeline->tracee);
  TRY(controller_goto_from(controller, timeline->base, turn));
  if (controller->replay.family != timeline->family)
    TRY(read_layout(timeline));
  uint64_t last = controller->recording.last_turn;
  uint64_t enter = json_object_get(controller->replay.position, "unfinished") ? turn
                   : controller->recording.last_mark.unfinished_count         ? last
                                                                              : 0;
  TRY(tracee_start(&timeline->tracee, &controller->replay,
                   &(struct move){.target = target, .enter = target == UINT64_MAX ? enter : 0}));
  if (target == UINT64_MAX &&
      recording_has_backtrace(&controller->recording, recording_crash_turn(&controller->recording)))
    timeline->tracee.crash_turn = recording_crash_turn(&controller->recording);
  timeline->tracee.trusted = json_count(timeline->layout, "trusted");
  return STATUS_OK;
}

/* Counts the hits of gdb's traps. One on code is the later, since to undo a write is to go before it. */
static void note_hits(struct timeline *timeline, size_t leg_count, bool code_counts, struct hit *last) {
  struct tracee *tracee = &timeline->tracee;
  for (int code = 0; code <= code_counts; code++)
    for (struct armed_trap *armed = tracee->traps; armed < tracee->traps + timeline->trap_count; armed++)
      if (armed->fired && (armed->trap.kind == TRAP_CODE) == code)
        *last = (struct hit){tracee_turn(tracee), leg_count, {armed->trap, ++armed->count}};
}

/* With `last`, it also notes the last hit of gdb's traps on the way; but not one on code at the very end. */
static enum status walk_leg(struct timeline *timeline, struct leg leg, size_t index, struct hit *last) {
  struct tracee *tracee = &timeline->tracee;
  TRY(tracee_arm(tracee, timeline->traps, last ? timeline->trap_count : 0, &leg.trap));
  while (leg.count) {
    TRY(tracee_advance(tracee));
    bool met = !tracee->ended && tracee->traps[tracee->trap_count - 1].fired;
    if (tracee->ended || tracee_turn(tracee) != timeline->position.turn || (tracee->signal && !met))
      return FAIL(STATUS_DIVERGED, "turn %" PRIu64 " has taken another path than before", timeline->position.turn);
    leg.count -= met;
    if (last)
      note_hits(timeline, index, leg.count || index + 1 < timeline->position.leg_count, last);
  }
  return tracee_arm(tracee, NULL, 0, NULL);
}

static enum status walk_route(struct timeline *timeline, struct hit *last) {
  const struct position *position = &timeline->position;
  timeline->lost = false;
  TRY(start_tracee(timeline, position->turn, UINT64_MAX));
  struct trap start = has_begun_early(timeline) ? code_at(json_count(timeline->layout, "take_turn")) : origin(timeline);
  TRY(walk_leg(timeline, (struct leg){start, 1}, 0, NULL));
  for (size_t i = 0; i < position->leg_count; i++)
    TRY(walk_leg(timeline, position->legs[i], i, last));
  return STATUS_OK;
}

enum status timeline_return(struct timeline *timeline) {
  return walk_route(timeline, NULL);
}

enum status timeline_advance(struct timeline *timeline, struct trap trap) {
  TRY(walk_leg(timeline, (struct leg){trap, 1}, 0, NULL));
  add_leg(&timeline->position, (struct leg){trap, 1});
  return STATUS_OK;
}

static void set_turn(struct timeline *timeline, uint64_t turn) {
  timeline->position.turn = turn;
  timeline->position.leg_count = 0;
  timeline->lost = false;
}

static enum status enter_handler(struct timeline *timeline, uint64_t turn) {
  TRY(read_layout(timeline));
  set_turn(timeline, turn);
  if (json_count(timeline->layout, "handler") && !has_begun_early(timeline))
    add_leg(&timeline->position, (struct leg){code_at(json_count(timeline->layout, "handler")), 1});
  return timeline_return(timeline);
}

enum status timeline_goto(struct timeline *timeline, uint64_t turn) {
  tracee_close(&timeline->tracee);
  TRY(controller_goto(timeline->controller, turn));
  return enter_handler(timeline, turn);
}

enum status timeline_cross(struct timeline *timeline) {
  struct controller *controller = timeline->controller;
  tracee_close(&timeline->tracee);
  TRY(controller_goto_from(controller, controller_base(controller, timeline->base - 1), timeline->position.turn));
  TRY(read_layout(timeline));
  return timeline_return(timeline);
}

/* A watch is the more telling, and gdb looks for a breakpoint by itself. */
static struct trap fired_trap(const struct tracee *tracee) {
  struct trap found = {tracee->signal ? TRAP_CRASH : TRAP_STEP};
  for (size_t i = 0; i < tracee->trap_count; i++)
    if (tracee->traps[i].fired && tracee->traps[i].trap.kind > found.kind)
      found = tracee->traps[i].trap;
  return found;
}

/* Stands as late as it can: after the last turn, or if that never ended, where it stood or at its start. */
static enum status stop_at_end(struct timeline *timeline, uint64_t turn, struct halt *halt) {
  struct position *position = &timeline->position;
  bool unfinished = turn == timeline->tracee.enter;
  halt->kind = HALT_END;
  if (unfinished && turn == position->turn)
    return timeline_return(timeline);
  tracee_close(&timeline->tracee);
  TRY(controller_goto_from(timeline->controller, timeline->base, turn));
  if (unfinished)
    return enter_handler(timeline, turn);
  set_turn(timeline, turn);
  TRY(timeline_return(timeline));
  return timeline_advance(timeline,
                          code_at(tracee_word(&timeline->tracee, stack_pointer(timeline->tracee.replay.pid))));
}

static enum status note_interruption(struct timeline *timeline) {
  struct tracee *tracee = &timeline->tracee;
  uint64_t turn = smaller(tracee->replay.status_page->turn, tracee->replay.last_turn);
  bool inside = tracee_turn(tracee) && !tracee->replay.unusable;
  if (turn != timeline->position.turn)
    set_turn(timeline, turn);
  if (!inside)
    tracee_close(tracee);
  timeline->lost = inside;
  return inside ? tracee_arm(tracee, NULL, 0, NULL) : timeline_return(timeline);
}

enum status timeline_forward(struct timeline *timeline, bool step, struct halt *halt) {
  struct tracee *tracee = &timeline->tracee;
  struct position *position = &timeline->position;
  *halt = (struct halt){HALT_END};
  if (has_crashed(position) || tracee->signal)
    return STATUS_OK;
  TRY(tracee_arm(tracee, timeline->traps, timeline->trap_count, step ? &any_step : NULL));
  enum status status = tracee_advance(tracee);
  bool left_turn = status == STATUS_OK && step && !tracee->ended && !tracee_turn(tracee);
  if (left_turn && (status = tracee_arm(tracee, NULL, 0, (struct trap[]){origin(timeline)})) == STATUS_OK)
    status = tracee_advance(tracee);
  if (status == STATUS_INTERRUPTED)
    TRY(note_interruption(timeline));
  TRY(status);
  if (tracee->ended)
    return stop_at_end(timeline, tracee->enter ? tracee->enter : tracee->replay.last_turn, halt);

  *halt = (struct halt){HALT_TRAP, left_turn ? any_step : fired_trap(tracee)};
  if (tracee_turn(tracee) != position->turn)
    set_turn(timeline, tracee_turn(tracee));
  if (!left_turn && !timeline->lost)
    add_leg(position, (struct leg){step && !tracee->signal ? any_step : halt->trap, 1});
  return tracee_arm(tracee, NULL, 0, NULL);
}

/* Steps are slow, and a guest's turn may be long. So this goes on to its last return from a call before the trap. */
static enum status approach(struct timeline *timeline, struct trap trap) {
  struct tracee *tracee = &timeline->tracee;
  struct leg calls = {code_at(json_count(timeline->layout, "goes_on"))};
  if (!calls.trap.address)
    return STATUS_OK;
  TRY(timeline_return(timeline));
  TRY(tracee_arm(tracee, &trap, 1, &calls.trap));
  for (;; calls.count++) {
    TRY(tracee_advance(tracee));
    if (tracee->traps[0].fired || tracee->ended || tracee->signal)
      break;
  }
  add_leg(&timeline->position, calls);
  return STATUS_OK;
}

/* The route has a leg. Unless that is of steps, this finds out how many its last hit takes. */
static enum status step_back(struct timeline *timeline) {
  struct position *position = &timeline->position;
  struct tracee *tracee = &timeline->tracee;
  struct leg *last = &position->legs[position->leg_count - 1];
  struct trap trap = last->trap;
  position->leg_count -= !--last->count;
  if (trap.kind == TRAP_STEP)
    return timeline_return(timeline);
  uint64_t steps = 0;
  enum status status =
      same_trap(trap, code_at(json_count(timeline->layout, "goes_on"))) ? STATUS_OK : approach(timeline, trap);
  status = status == STATUS_OK ? timeline_return(timeline) : status;
  status = status == STATUS_OK ? tracee_arm(tracee, &trap, 1, &any_step) : status;
  while (status == STATUS_OK && (status = tracee_advance(tracee)) == STATUS_OK && !tracee->traps[0].fired) {
    steps++;
    if (tracee->ended || tracee->signal || !tracee_turn(tracee))
      status = FAIL(STATUS_DIVERGED, "turn %" PRIu64 " has taken another path than before", position->turn);
  }
  add_leg(position, status == STATUS_OK ? (struct leg){any_step, steps} : (struct leg){trap, 1});
  return status == STATUS_OK ? timeline_return(timeline) : status;
}

/* A watch fires if the step undoes a change. */
static enum status watch_step_back(struct timeline *timeline, struct halt *halt) {
  AUTO_FREE uint8_t(*before)[WATCHED_BYTES_MAX] = tb__allocate((timeline->trap_count + 1) * sizeof *before);
  for (size_t i = 0; i < timeline->trap_count; i++)
    tracee_read(&timeline->tracee, timeline->traps[i].address, before[i], timeline->traps[i].size);
  TRY(step_back(timeline));
  *halt = (struct halt){HALT_TRAP, any_step};
  for (size_t i = 0; i < timeline->trap_count; i++) {
    uint8_t after[WATCHED_BYTES_MAX] = {0};
    tracee_read(&timeline->tracee, timeline->traps[i].address, after, timeline->traps[i].size);
    if (memcmp(before[i], after, sizeof after) != 0)
      halt->trap = timeline->traps[i];
  }
  return STATUS_OK;
}

static enum status scan_turns(struct timeline *timeline, uint64_t from, uint64_t to, struct hit *last) {
  struct tracee *tracee = &timeline->tracee;
  TRY(start_tracee(timeline, from, to));
  TRY(tracee_arm(tracee, timeline->traps, timeline->trap_count, NULL));
  for (;;) {
    TRY(tracee_advance(tracee));
    if (tracee->ended)
      return STATUS_OK;
    for (size_t i = 0; i < tracee->trap_count && tracee_turn(tracee) != last->turn; i++)
      tracee->traps[i].count = 0;
    note_hits(timeline, 0, true, last);
  }
}

static enum status find_last_hit(struct timeline *timeline, struct hit *last) {
  const struct observer *observer = timeline->controller->setting.observer;
  uint64_t start = timeline->position.turn, length = FIRST_STRETCH;
  TRY(walk_route(timeline, last));
  for (uint64_t to = start, from; !last->turn && to > timeline->base; to = from) {
    from = to - smaller(length, to - timeline->base);
    if (length == LAST_STRETCH)
      observer->progress("searching back", start - to, start - timeline->base);
    TRY(scan_turns(timeline, from, to, last));
    length = smaller(length * STRETCH_GROWTH, LAST_STRETCH);
  }
  return STATUS_OK;
}

enum status timeline_backward(struct timeline *timeline, bool step, struct halt *halt) {
  const struct span *span = recording_span(&timeline->controller->recording, timeline->base);
  struct hit last = {0};
  *halt = (struct halt){HALT_START};
  if (step)
    return timeline->position.leg_count ? watch_step_back(timeline, halt) : timeline_return(timeline);
  if (timeline->trap_count)
    TRY(find_last_hit(timeline, &last));
  if (!last.turn) {
    halt->kind = timeline->base == span->first_turn ? HALT_START : HALT_BORDER;
    set_turn(timeline, timeline->base);
    return timeline_return(timeline);
  }
  *halt = (struct halt){HALT_TRAP, last.leg.trap};
  timeline->position.turn = last.turn;
  timeline->position.leg_count = last.leg_count;
  add_leg(&timeline->position, last.leg);
  return last.leg.trap.kind == TRAP_CODE ? timeline_return(timeline) : step_back(timeline);
}
