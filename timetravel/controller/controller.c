#include "timetravel/controller/controller.h"

#include "timetravel/process/difference_filter.h"

#include <poll.h>

/* How long to replay on, for a digest that vouches for a position. */
#define LOOK_AHEAD_TIME (100 * MILLISECOND)

/* To replay this many turns is taken to be quicker than to restore a snapshot. */
#define NEAR_TURNS 20000

/* A move goes in stages, each of which leaves this share of the way. */
#define STAGE_SHARE 4

enum status controller_open(struct controller *controller, const char *path) {
  struct setting *setting = &controller->setting;
  setting->recording = &controller->recording;
  controller->from_start |= setting->program != NULL;
  setting->filter = difference_filter_open();
  setting->on_difference = filter_difference;
  TRY((setting->in_background ? recording_open_unpinned : recording_open)(&controller->recording, path));
  if (controller->recording.manifest_damage)
    setting->observer->warn("%s; using its copy", controller->recording.manifest_damage);
  if (setting->program && controller->recording.first_turn > 1)
    return FAIL(STATUS_USAGE,
                "another program can only be replayed from its start, and the start of %s has been discarded", path);
  int64_t longest = (int64_t)smaller(controller->recording.last_mark.longest_turn, INT64_MAX / 2 / TIMEOUT_FACTOR);
  if (!setting->timeout)
    setting->timeout = TIMEOUT_BASE + TIMEOUT_FACTOR * longest;
  return STATUS_OK;
}

void controller_close(struct controller *controller) {
  replay_close(&controller->replay);
  checkpoints_clear(&controller->checkpoints);
  difference_filter_close(controller->setting.filter);
  json_decref(controller->setting.backtrace);
  recording_close(&controller->recording);
}

void controller_keep_files(struct controller *controller) {
  if (controller->setting.keeps_files)
    return;
  controller->setting.keeps_files = true;
  replay_close(&controller->replay);
  checkpoints_clear(&controller->checkpoints);
}

void controller_forget(struct controller *controller) {
  controller->replay = (struct replay){0};
  controller->setting.filter = difference_filter_open();
  controller->checkpoints.count = controller->checkpoints.budget = 0;
}

uint64_t controller_base(const struct controller *controller, uint64_t turn) {
  return controller->from_start ? 1 : larger(recording_snapshot_before(&controller->recording, turn), 1);
}

static bool follows_from_start(const struct recording *recording, uint64_t turn) {
  return recording_span(recording, turn)->first_turn == 1;
}

static enum status cannot_start(const struct recording *recording, uint64_t turn) {
  return FAIL(STATUS_USAGE, "turn %" PRIu64 " can be reached only from a snapshot: %s", turn,
              recording->first_turn > 1 ? "the start of the recording has been discarded" : "there is a gap before it");
}

/* The damage may be in the trace instead, which the replay finds once it has woken. */
static bool failed_by_snapshot(enum status status, const struct replay *root) {
  return status == STATUS_DAMAGED && !root->family;
}

/* Starts from the latest snapshot before it that is sound, or from the start. If none does, the failure stands. */
static enum status pass_over(struct controller *controller, uint64_t damaged, struct replay *root) {
  struct recording *recording = &controller->recording;
  AUTO_FREE char *damage = tb__format("%s", tb__failure());
  enum status status = STATUS_DAMAGED;
  uint64_t base = damaged;
  while (failed_by_snapshot(status, root) && base > recording_span(recording, damaged)->first_turn) {
    base = controller_base(controller, base - 1);
    replay_close(root);
    status = base > 1 ? replay_from_snapshot(root, &controller->setting, base)
                      : replay_from_start(root, &controller->setting, false);
  }
  if (status != STATUS_OK)
    return status == STATUS_INTERRUPTED ? status : FAIL(STATUS_DAMAGED, "%s", damage);
  recording_forget_snapshots(recording, base + 1, damaged);
  controller->setting.observer->warn("passing over the snapshot at turn %" PRIu64 ", and replaying from turn %" PRIu64
                                     ", because %s",
                                     damaged, base, damage);
  return STATUS_OK;
}

/* One that has never been restored may be to blame, and not this machine. This starts from the latest that has. If that
 * does no better, the failure stands. */
static enum status pass_over_untried(struct controller *controller, uint64_t failed, struct replay *root) {
  AUTO_FREE char *failure = tb__format("%s", tb__failure());
  uint64_t base = recording_tried_snapshot_before(&controller->recording, failed);
  if (base <= 1 || base == failed)
    return FAIL(STATUS_MACHINE, "%s", failure);
  replay_close(root);
  enum status status = replay_from_snapshot(root, &controller->setting, base);
  if (status != STATUS_OK)
    return status == STATUS_INTERRUPTED ? status : FAIL(STATUS_MACHINE, "%s", failure);
  recording_forget_snapshots(&controller->recording, base + 1, failed);
  controller->setting.observer->warn("passing over the snapshot at turn %" PRIu64 ", and replaying from turn %" PRIu64
                                     ", because it cannot be restored: %s",
                                     failed, base, failure);
  return STATUS_OK;
}

static enum status start_root(struct controller *controller, uint64_t base, struct replay *root) {
  if (base > 1) {
    enum status status = replay_from_snapshot(root, &controller->setting, base);
    if (status == STATUS_MACHINE && !controller->setting.in_background)
      status = pass_over_untried(controller, base, root);
    if (failed_by_snapshot(status, root) && !controller->setting.in_background)
      return pass_over(controller, base, root);
    if (status != STATUS_MACHINE)
      return status;
    tb__set_failure("the snapshot at turn %" PRIu64 " cannot be restored: %s. `turnback doctor` checks this machine",
                    base, tb__failure());
    if (!follows_from_start(&controller->recording, base) || controller->setting.in_background)
      return status;
    controller->setting.observer->warn("replaying from the start, because %s", tb__failure());
    controller->from_start = controller->setting.avoids_start_snapshot = true;
    replay_close(root);
  }
  return replay_from_start(root, &controller->setting, false);
}

static enum status timed_fork(struct controller *controller, struct replay *parent, struct replay *fork) {
  int64_t began = tb__clock(CLOCK_MONOTONIC);
  enum status status = replay_fork(parent, fork);
  controller->fork_time = tb__clock(CLOCK_MONOTONIC) - began;
  controller->replay_time = 0;
  fork->unusable = status != STATUS_OK;
  return status;
}

static enum status start_family(struct controller *controller, uint64_t base) {
  AUTO_REPLAY root = {0};
  TRY(start_root(controller, base, &root));
  if (!controller->checkpoints.budget || root.gone) {
    controller->replay = root;
    root = (struct replay){0};
    return STATUS_OK;
  }
  TRY(timed_fork(controller, &root, &controller->replay));
  checkpoints_add(&controller->checkpoints, &root, &controller->replay);
  return STATUS_OK;
}

/* A machine that is short of memory may kill one while it stands still. */
static bool is_usable(const struct replay *replay) {
  struct pollfd end = {.fd = replay->channel.socket, .events = POLLRDHUP};
  return replay->setting && !replay->unusable && !replay->gone && poll(&end, 1, 0) <= 0;
}

/* Has the replay stand from turn `first` to `turn`. If there is none to go on from, it starts at `base`. */
static enum status stand_between(struct controller *controller, uint64_t first, uint64_t turn, uint64_t base,
                                 bool only_that_family) {
  struct replay *replay = &controller->replay;
  if (base == 1 && !follows_from_start(&controller->recording, turn))
    return cannot_start(&controller->recording, turn);
  struct replay *nearest = checkpoints_find(&controller->checkpoints, first, turn, only_that_family ? base : 0);
  if (is_usable(replay) && replay->turn >= (nearest ? nearest->turn : first) && replay->turn <= turn &&
      (!only_that_family || replay_base(replay) == base))
    return STATUS_OK;
  replay_close(replay);
  if (!nearest)
    return start_family(controller, base);
  enum status status = timed_fork(controller, nearest, replay);
  if (status == STATUS_OK || status == STATUS_INTERRUPTED)
    return status;
  checkpoints_drop(&controller->checkpoints, nearest); /* something has killed it */
  return stand_between(controller, first, turn, base, only_that_family);
}

enum status controller_start(struct controller *controller, uint64_t turn) {
  uint64_t base = controller_base(controller, turn);
  return stand_between(controller, base, turn, base, false);
}

/* A checkpoint is worth its while once it saves more than it costs. */
static enum status run_stage(struct controller *controller, uint64_t target) {
  int64_t began = tb__clock(CLOCK_MONOTONIC);
  TRY(replay_run(&controller->replay, &(struct move){.target = target}));
  controller->replay_time += tb__clock(CLOCK_MONOTONIC) - began;
  if (!controller->checkpoints.budget || controller->replay_time < 2 * controller->fork_time + MILLISECOND)
    return STATUS_OK;
  AUTO_REPLAY checkpoint = {0};
  TRY(timed_fork(controller, &controller->replay, &checkpoint));
  checkpoints_add(&controller->checkpoints, &checkpoint, &controller->replay);
  return STATUS_OK;
}

static enum status travel_to(struct controller *controller, uint64_t turn) {
  struct replay *replay = &controller->replay;
  if (replay->turn == turn && replay->position)
    return STATUS_OK;
  replay->start = replay->turn;
  replay->goal = turn;
  enum status status = STATUS_OK;
  for (uint64_t left = turn - replay->turn;
       status == STATUS_OK && controller->checkpoints.budget && (left /= STAGE_SHARE);)
    status = run_stage(controller, turn - left);
  status = status == STATUS_OK ? run_stage(controller, turn) : status;
  replay->goal = 0;
  return status;
}

enum status controller_goto(struct controller *controller, uint64_t turn) {
  uint64_t base = controller_base(controller, turn), near = controller->checkpoints.budget ? NEAR_TURNS : 0;
  uint64_t first = larger(base - smaller(base, near), recording_span(&controller->recording, turn)->first_turn);
  TRY(stand_between(controller, first, turn, base, false));
  return travel_to(controller, turn);
}

enum status controller_goto_from(struct controller *controller, uint64_t base, uint64_t turn) {
  base = controller_base(controller, base);
  TRY(stand_between(controller, base, turn, base, true));
  return travel_to(controller, turn);
}

void controller_warn_of_gap(const struct controller *controller, const struct span *next) {
  controller->setting.observer->warn("turns %" PRIu64 " to %" PRIu64 " are missing, because %s", next[-1].gap.turn,
                                     next->first_turn - 1, next[-1].gap.reason);
}

enum status controller_play(struct controller *controller, uint64_t from, const struct move *move) {
  const struct recording *recording = &controller->recording;
  TRY(replay_run(&controller->replay, move));
  for (const struct span *next; (next = recording_next_span(recording, from)) && next->first_turn < move->target;) {
    controller_warn_of_gap(controller, next);
    TRY(controller_start(controller, from = next->first_turn));
    TRY(replay_run(&controller->replay, move));
  }
  if (recording->end_damage && move->target > recording->last_turn)
    return FAIL(STATUS_DAMAGED, "%s", recording->end_damage);
  return STATUS_OK;
}

static json_t *exactness(const struct replay *replay, uint64_t turn) {
  return replay->status_page->inexact ? json_false() : replay->status_page->checked >= turn ? json_true() : json_null();
}

/* Where the next digest of all actors is. */
static uint64_t end_of_segment(const struct recording *recording, uint64_t turn) {
  for (size_t i = 0; i < recording->contents.segment_count; i++)
    if (recording->contents.segments[i] >= turn)
      return recording->contents.segments[i];
  return UINT64_MAX;
}

/* What goes wrong after the position, and cannot have begun before it, is not held against it. */
enum status controller_confirm(struct controller *controller, json_t *view) {
  struct replay *replay = &controller->replay;
  struct setting *setting = &controller->setting;
  if (replay->status_page->inexact || replay->turn == replay_base(replay) ||
      json_count(controller->recording.manifest, "format") < 2 || replay->turn > replay->last_turn)
    return STATUS_OK;
  AUTO_REPLAY lookahead = {0};
  bool may_be_inexact = setting->may_be_inexact;
  TRY(replay_fork(replay, &lookahead));
  setting->may_be_inexact = false;
  setting->deadline = tb__clock(CLOCK_MONOTONIC) + LOOK_AHEAD_TIME;
  enum status status =
      replay_run(&lookahead, &(struct move){.target = end_of_segment(&controller->recording, replay->turn)});
  setting->may_be_inexact = may_be_inexact;
  setting->deadline = 0;
  json_array_clear(setting->backtrace);
  bool in_doubt = lookahead.differs_since && lookahead.differs_since < replay->turn;
  if (in_doubt && !may_be_inexact)
    return FAIL(status, "turn %" PRIu64 " may be affected: %s", replay->turn, tb__failure());
  if (in_doubt)
    setting->observer->warn("what is shown may be wrong: %s", tb__failure());
  json_object_set_new(view, "exact",
                      in_doubt                    ? json_false()
                      : status == STATUS_DIVERGED ? json_null()
                                                  : exactness(&lookahead, replay->turn));
  return STATUS_OK;
}

enum status controller_look(struct controller *controller, json_t **view) {
  struct replay *replay = &controller->replay;
  AUTO_STATES states = states_new();
  json_t *backtrace = NULL;
  json_auto_t *stack = NULL;
  TRY(replay_state(replay, NULL, &states));
  if (recording_has_backtrace(&controller->recording, replay->turn))
    TRY(replay_crash(replay, &backtrace));
  else if (json_object_get(replay->position, "unfinished"))
    TRY(replay_last_stack(replay, &stack));
  *view = json_copy(replay->position);
  if (json_array_size(stack))
    json_object_set(*view, "stack", stack);
  json_object_set_new(*view, "restored_from",
                      replay->restored_from > 1 ? json_integer((json_int_t)replay->restored_from) : json_null());
  json_object_set_new(*view, "replayed_turns", json_integer((json_int_t)(replay->turn - replay_base(replay))));
  json_object_set_new(*view, "exact", exactness(replay, replay->turn));
  if (backtrace)
    json_object_set_new(*view, "backtrace", backtrace);
  states_into_view(&states, *view);
  return replay_add_threads(replay, NULL, *view);
}
