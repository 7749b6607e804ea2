#include "timetravel/controller.h"

#include "snapshot/process.h"

#include <signal.h>
#include <sys/wait.h>

/* A replayed turn that takes this much longer than the longest recorded one is taken never to end. */
#define PATIENCE_BASE (5 * SECOND)
#define PATIENCE_FACTOR 20

enum status controller_open(struct controller *controller, const char *path) {
  controller->replay = (struct replay){.recording = &controller->recording, .observer = controller->observer};
  controller->from_start |= controller->program != NULL;
  TRY(recording_open(&controller->recording, path));
  if (controller->recording.manifest_damage)
    controller->observer->warn("%s; using its copy", controller->recording.manifest_damage);
  int64_t longest = (int64_t)smaller(controller->recording.last_mark.longest_turn, INT64_MAX / 2 / PATIENCE_FACTOR);
  controller->replay.patience = controller->patience ? controller->patience : PATIENCE_BASE + PATIENCE_FACTOR * longest;
  return STATUS_OK;
}

void controller_close(struct controller *controller) {
  replay_close(&controller->replay);
  recording_close(&controller->recording);
}

static bool follows_from_start(const struct recording *recording, uint64_t turn) {
  return recording_span(recording, turn)->first_turn == 1;
}

static enum status cannot_start(const struct recording *recording, uint64_t turn) {
  return FAIL(STATUS_USAGE, "turn %" PRIu64 " can be reached only from a snapshot: %s", turn,
              recording->first_turn > 1 ? "the start of the recording has been discarded" : "there is a gap before it");
}

enum status controller_start(struct controller *controller, uint64_t turn) {
  struct replay *replay = &controller->replay;
  uint64_t snapshot = controller->from_start ? 0 : recording_snapshot_before(&controller->recording, turn);
  if (!snapshot && !follows_from_start(&controller->recording, turn))
    return cannot_start(&controller->recording, turn);
  if (replay->process && replay->restored_from == snapshot && replay->turn <= turn)
    return STATUS_OK;
  replay_close(replay);
  if (snapshot) {
    enum status status = replay_from_snapshot(replay, snapshot);
    if (status != STATUS_MACHINE)
      return status;
    tb__set_failure("the snapshot at turn %" PRIu64 " cannot be restored: %s. `turnback doctor` checks this machine",
                    snapshot, tb__failure());
    if (!follows_from_start(&controller->recording, turn))
      return status;
    controller->observer->warn("replaying from the start, because %s", tb__failure());
    controller->from_start = true;
    replay_close(replay);
  }
  return replay_from_exec(replay, controller->program, false);
}

enum status controller_goto(struct controller *controller, uint64_t turn) {
  TRY(controller_start(controller, turn));
  return replay_run(&controller->replay, &(struct move){.target = turn});
}

enum status controller_play(struct controller *controller, uint64_t from, const struct move *move) {
  const struct recording *recording = &controller->recording;
  TRY(replay_run(&controller->replay, move));
  for (const struct span *next; (next = recording_next_span(recording, from)) && next->first_turn < move->target;) {
    controller->observer->warn("turns %" PRIu64 " to %" PRIu64 " are missing, because %s", next[-1].gap.turn,
                               next->first_turn - 1, next[-1].gap.reason);
    TRY(controller_start(controller, from = next->first_turn));
    TRY(replay_run(&controller->replay, move));
  }
  if (recording->end_damage && move->target > recording->last_turn)
    return FAIL(STATUS_DAMAGED, "%s", recording->end_damage);
  return STATUS_OK;
}

enum status controller_look(struct controller *controller, json_t **view) {
  struct replay *replay = &controller->replay;
  json_auto_t *list = json_array(), *failed_checks = json_array();
  struct actor_states states = {list, failed_checks};
  TRY(replay_state(replay, &states));
  *view = json_copy(replay->position);
  json_object_set_new(*view, "restored_from",
                      replay->restored_from ? json_integer((json_int_t)replay->restored_from) : json_null());
  json_object_set_new(*view, "replayed_turns",
                      json_integer((json_int_t)(replay->turn - larger(replay->restored_from, 1))));
  json_object_set(*view, "failed_checks", failed_checks);
  json_object_set_new(*view, "state", states_by_name(&states));
  return STATUS_OK;
}

/* Any other signal comes from outside, and is not the program's to reproduce. */
static bool ended_by_itself(int wait_status) {
  int number = WIFSIGNALED(wait_status) ? WTERMSIG(wait_status) : 0;
  return !number || number == SIGSEGV || number == SIGBUS || number == SIGFPE || number == SIGILL ||
         number == SIGABRT || number == SIGTRAP;
}

static enum status ended_otherwise(const struct replay *replay, const char *instead) {
  AUTO_FREE char *happened = tb__format("%s", instead);
  AUTO_FREE char *what = tb__format("when recorded, the program %s, but now it %s",
                                    describe_wait_status(replay->recording->wait_status), happened);
  return replay_diverged(replay, what);
}

static enum status compare_endings(const struct replay *replay, int wait_status) {
  bool same = (wait_status & ~WCOREFLAG) == replay->recording->wait_status;
  return same ? STATUS_OK : ended_otherwise(replay, describe_wait_status(wait_status));
}

static enum status check_crash(const struct replay *replay) {
  enum blame blame = replay->recording->last_mark.blame;
  enum attempt result = replay->attempt.result;
  if (blame == BLAME_NONE || replay->attempt.turn != replay->recording->last_turn)
    return STATUS_OK;
  if (result == ATTEMPT_ABANDONED)
    return blame == BLAME_CALL ? STATUS_OK : ended_otherwise(replay, "goes on to a system call or a spawn");
  return result == ATTEMPT_DIED ? compare_endings(replay, replay->attempt.wait_status)
                                : ended_otherwise(replay, "gets to the end of the turn");
}

static enum status check_ending(struct replay *replay) {
  const struct recording *recording = replay->recording;
  if (recording->outcome == OUTCOME_RUNNING || recording->outcome == OUTCOME_CUT)
    return STATUS_OK;
  if (recording->last_mark.ending == ENDING_INTERRUPTED)
    return check_crash(replay);
  if (!ended_by_itself(recording->wait_status))
    return STATUS_OK;
  if (recording->last_mark.ending == ENDING_UNSTARTED && !replay->gone)
    return ended_otherwise(replay, "calls tb_run");
  if (!replay->gone)
    TRY(replay_finish(replay));
  enum status status = compare_endings(replay, replay->wait_status);
  if (status == STATUS_OK || !replay->restored_from)
    return status;
  replay->observer->warn("every turn was reproduced, but after tb_run the program %s, unlike when recorded. A snapshot "
                         "holds no open files, which may be why; --from-start checks the ending too",
                         describe_wait_status(replay->wait_status));
  return STATUS_OK;
}

enum status controller_reproduce(struct controller *controller, uint64_t from, uint64_t to) {
  const struct recording *recording = &controller->recording;
  struct replay *replay = &controller->replay;
  if (!recording_has_turns(recording) && recording->end_damage)
    return FAIL(STATUS_DAMAGED, "%s", recording->end_damage);
  if (!recording_has_turns(recording) &&
      (recording->outcome >= OUTCOME_RUNNING || !ended_by_itself(recording->wait_status)))
    return STATUS_OK; /* to start it would be to run what never ran */
  if (from > 1) {
    TRY(controller_goto(controller, from));
  } else {
    replay_close(replay);
    TRY(replay_from_exec(replay, controller->program, true));
  }
  if (!replay->gone)
    TRY(controller_play(controller, from,
                        &(struct move){.target = to, .show_output = true, .attempt_unfinished = true}));
  return to > recording->last_turn ? check_ending(replay) : STATUS_OK;
}
