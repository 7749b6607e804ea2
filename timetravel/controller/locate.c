#include "timetravel/controller/locate.h"

#include "timetravel/syntax/units.h"

#define DAY (86400 * SECOND)

static enum status beyond_damage(const struct recording *recording, const char *text) {
  return FAIL(STATUS_DAMAGED, "cannot find turn %s: %s; `turnback verify` names the turns that are usable", text,
              recording->end_damage);
}

static enum status out_of_range(const struct recording *recording, const char *text) {
  if (!recording_has_turns(recording))
    return FAIL(STATUS_USAGE, "there is no turn %s: %s holds no turns", text, recording->path);
  return FAIL(STATUS_USAGE, "there is no turn %s: %s holds turns %" PRIu64 " to %" PRIu64 "%s", text, recording->path,
              recording->first_turn, recording->last_turn,
              recording->first_turn > 1 ? "; the earlier ones have been discarded" : "");
}

static enum status in_gap(const struct span *before, const char *text) {
  return FAIL(STATUS_USAGE, "there is no turn %s: turns %" PRIu64 " to %" PRIu64 " are missing, because %s", text,
              before->gap.turn, before[1].first_turn - 1, before->gap.reason);
}

static int64_t time_of(struct tm clock, const struct turn_name *name) {
  long offset = clock.tm_gmtoff;
  clock.tm_isdst = -1;
  return (name->has_zone ? timegm(&clock) - offset : mktime(&clock)) * SECOND + name->nanoseconds;
}

/* The last time, up to `end`, that the clock read so. */
static int64_t latest_time_of_day(const struct turn_name *name, int64_t end) {
  for (int64_t day = end + DAY;; day -= DAY) {
    struct tm clock = name->clock, date;
    gmtime_r(&(time_t){day / SECOND}, &date);
    clock.tm_year = date.tm_year;
    clock.tm_mon = date.tm_mon;
    clock.tm_mday = date.tm_mday;
    if (time_of(clock, name) <= end)
      return time_of(clock, name);
  }
}

struct time_search {
  int64_t time;
  uint64_t turn; /* the last that had begun by then */
};

/* Within a mark's span, turns are taken to be evenly spread. */
static void narrow(void *context, const struct mark *mark) {
  struct time_search *search = context;
  if (search->time >= mark->time)
    search->turn = mark->turns_begun;
  else if (search->time >= mark->since)
    search->turn += (uint64_t)((double)(mark->turns_begun - search->turn) * (double)(search->time - mark->since) /
                               (double)(mark->time - mark->since));
}

static enum status search_span(const struct recording *recording, const struct span *span, int64_t time,
                               uint64_t *turn) {
  const struct contents *contents = &recording->contents;
  struct time_search search = {time, span->first_turn - 1};
  struct segment_summary summary = {0};
  for (size_t i = 0; i < contents->segment_count && contents->segments[i] <= span->last_turn; i++)
    if (contents->segments[i] >= span->first_turn && summary.last.time <= time)
      TRY(recording_check_segment(recording, i, &summary, narrow, &search));
  *turn = larger(span->first_turn, smaller(search.turn, span->last_turn));
  return STATUS_OK;
}

static enum status locate_time(const struct recording *recording, const struct turn_name *name, const char *text,
                               uint64_t *turn) {
  const struct span *span = &recording->spans[recording->span_count - 1];
  int64_t start = recording_span_time(recording, recording->spans);
  int64_t end = recording->outcome == OUTCOME_RUNNING && !span->gap.reason ? tb__clock(CLOCK_REALTIME)
                                                                           : recording->last_mark.time;
  int64_t time = name->kind == TURN_BEFORE_END ? end - name->nanoseconds
                 : name->kind == TURN_AT_TIME  ? time_of(name->clock, name)
                                               : latest_time_of_day(name, end);
  if (recording->end_damage && (name->kind != TURN_AT_TIME || time > end))
    return beyond_damage(recording, text);
  if (!recording_has_turns(recording))
    return out_of_range(recording, text);
  if (time < start - start % SECOND || time > end) {
    out_of_range(recording, text);
    return FAIL(STATUS_USAGE, "%s, from %s to %s", tb__failure(), local_time(start).text, local_time(end).text);
  }
  for (; span > recording->spans && time < recording_span_time(recording, span); span--)
    if (time > span[-1].gap.time)
      return in_gap(span - 1, text);
  return search_span(recording, span, time, turn);
}

/* Finds a late snapshot that is surely before the actor's turn. One that lacks the actor may be after its death,
 * unless it knows better. */
static enum status find_start(struct controller *controller, const struct move *move, uint64_t *start) {
  const struct contents *contents = &controller->recording.contents;
  for (size_t low = 0, high = contents->snapshot_count;
       low < high && contents->snapshot_count && !controller->from_start;) {
    size_t middle = low + (high - low) / 2;
    struct lookup found;
    uint64_t snapshot =
        contents->snapshots[smaller(middle, contents->snapshot_count - 1)]; /* some may be passed over */
    TRY(controller_start(controller, snapshot));
    TRY(replay_look_up(&controller->replay, &move->actor, &found));
    if ((found.count ? found.turns < move->actor_turn && (move->actor.id || found.is_early) : found.is_early) &&
        !controller->from_start) {
      *start = controller_base(controller, snapshot);
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return STATUS_OK;
}

static bool stands_at_turn(const struct replay *replay) {
  return replay->turn <= replay->last_turn;
}

/* Stops at the actor's turn, or at the start of a span if the actor has had it by then, or else at the end. */
static enum status run_to_actor_turn(struct controller *controller, uint64_t start, const struct move *move,
                                     struct lookup *found) {
  struct replay *replay = &controller->replay;
  TRY(controller_start(controller, start));
  TRY(replay_look_up(replay, &move->actor, found));
  if (found->count && found->turns >= move->actor_turn)
    return STATUS_OK;
  TRY(replay_run(replay, move));
  const struct span *next = recording_next_span(&controller->recording, start);
  if (next && !stands_at_turn(replay))
    return run_to_actor_turn(controller, next->first_turn, move, found);
  return replay_look_up(replay, &move->actor, found);
}

/* Whether the last snapshot has an actor of that name, and knows that there has been no other. */
static bool has_one_bearer(struct controller *controller, const struct actor_name *actor, struct lookup *found) {
  uint64_t last = controller_base(controller, controller->recording.last_turn);
  return last > 1 && json_count(controller->recording.manifest, "format") > 1 &&
         controller_start(controller, last) == STATUS_OK && controller->replay.turn == last &&
         replay_look_up(&controller->replay, actor, found) == STATUS_OK && found->count == 1 && found->turns &&
         found->is_early;
}

/* A name means the first retained actor to have had a turn under it. That does not depend on the later snapshots. */
static enum status find_id(struct controller *controller, const char *text, struct actor_name *actor) {
  struct lookup found;
  const struct move move = {.target = UINT64_MAX, .actor = *actor, .actor_turn = 1};
  uint64_t start = controller->recording.first_turn;
  if (has_one_bearer(controller, actor, &found)) {
    actor->id = found.id;
    return STATUS_OK;
  }
  TRY(find_start(controller, &move, &start));
  TRY(run_to_actor_turn(controller, start, &move, &found));
  bool ran_before = found.count && found.turns;
  if (!ran_before && !stands_at_turn(&controller->replay))
    return FAIL(STATUS_USAGE, "there is no turn %s: no actor of that name ran. `turnback log` names the actors", text);
  actor->id = ran_before ? found.id : json_count(json_object_get(controller->replay.position, "actor"), "id");
  if (found.count > 1)
    return FAIL(STATUS_USAGE, "%s is not one turn: %" PRIu64 " actors have that name. Use an id, such as %" PRIu64,
                text, found.count, actor->id);
  return STATUS_OK;
}

static enum status locate_actor_turn(struct controller *controller, const struct turn_name *name, const char *text,
                                     uint64_t *turn) {
  struct move move = {.target = UINT64_MAX, .actor = name->actor, .actor_turn = name->number};
  uint64_t start = controller->recording.first_turn;
  struct lookup found;
  if (!move.actor.id)
    TRY(find_id(controller, text, &move.actor));
  TRY(find_start(controller, &move, &start));
  TRY(run_to_actor_turn(controller, start, &move, &found));
  if (found.count && found.turns >= move.actor_turn)
    return FAIL(STATUS_USAGE,
                "there is no turn %s: it is not retained. At turn %" PRIu64 ", that actor has had %" PRIu64, text,
                controller->replay.turn, found.turns);
  *turn = controller->replay.turn;
  if (stands_at_turn(&controller->replay))
    return STATUS_OK;
  if (controller->recording.end_damage)
    return beyond_damage(&controller->recording, text);
  if (found.count)
    return FAIL(STATUS_USAGE, "there is no turn %s: that actor has turns 1 to %" PRIu64, text, found.turns);
  return FAIL(STATUS_USAGE, "there is no turn %s: actor %" PRIu64 " stopped sooner, or never ran", text, move.actor.id);
}

static uint64_t landmark(const struct recording *recording, const struct turn_name *name) {
  if (name->kind == TURN_NUMBER)
    return 0;
  if (name->kind == TURN_CRASH)
    return recording_crash_turn(recording);
  return name->kind == TURN_FIRST ? recording->first_turn : recording->last_turn + (name->kind == TURN_END);
}

enum status locate_turn(struct controller *controller, const char *text, uint64_t *turn) {
  const struct recording *recording = &controller->recording;
  struct turn_name name;
  TRY(parse_turn_name(text, &name));
  if (name.kind == TURN_OF_ACTOR)
    return locate_actor_turn(controller, &name, text, turn);
  if (name.kind > TURN_OF_ACTOR)
    return locate_time(recording, &name, text, turn);
  if (name.kind > TURN_FIRST && recording->end_damage)
    return beyond_damage(recording, text);
  if (name.kind == TURN_CRASH && !recording_crashed(recording))
    return FAIL(STATUS_USAGE, "%s has no turn that crashed; `last` names its last turn", recording->path);

  if (name.kind == TURN_CRASH && recording_suspects(recording) > 1)
    controller->setting.observer->warn(
        "the last %u turns were all running when the program died, and `crash` is the one that had run longest. "
        "`turnback replay` names any that kills it",
        recording_suspects(recording));

  uint64_t base = landmark(recording, &name), last = recording->last_turn + (name.kind == TURN_END);
  bool wrapped =
      name.backward ? __builtin_sub_overflow(base, name.number, turn) : __builtin_add_overflow(base, name.number, turn);
  if (!wrapped && *turn > last && recording->end_damage)
    return beyond_damage(recording, text);
  if (wrapped || *turn < recording->first_turn || *turn > last)
    return out_of_range(recording, text);
  const struct span *span = recording_span(recording, *turn);
  return *turn > span->last_turn && recording_next_span(recording, *turn) ? in_gap(span, text) : STATUS_OK;
}
