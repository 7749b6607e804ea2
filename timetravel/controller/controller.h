/* The controller: opens a recording, and brings a replay of it to any turn by the shortest way. */
#ifndef TIMETRAVEL_CONTROLLER_CONTROLLER_H
#define TIMETRAVEL_CONTROLLER_CONTROLLER_H

#include "timetravel/controller/checkpoints.h"
#include "timetravel/process/requests.h"

/* A replayed turn that takes this much longer than the longest recorded one is taken never to end. */
#define TIMEOUT_BASE (5 * SECOND)
#define TIMEOUT_FACTOR 20

/* The caller sets the observer, `from_start`, and if it likes the program, the timeout and the checkpoints' budget. */
struct controller {
  struct setting setting;
  bool from_start; /* ignore the snapshots; also set once they turn out not to work here, if there is a start */
  struct recording recording;
  struct replay replay; /* the one that moves */
  struct checkpoints checkpoints;
  int64_t replay_time; /* how long it took to get there from the last checkpoint */
  int64_t fork_time;   /* of the latest */
};

/* Close it even if this fails. */
enum status controller_open(struct controller *controller, const char *path);
void controller_close(struct controller *controller);

/* In a fork of the controller's process: leaves all replays to the parent, and keeps no checkpoints. */
void controller_forget(struct controller *controller);

/* From now on, its replays keep a copy of the program's files. Those that do not are closed. */
void controller_keep_files(struct controller *controller);

/* Where the epoch with that turn starts: at a snapshot, or at 1. */
uint64_t controller_base(const struct controller *controller, uint64_t turn);

/* Has the replay stand between there and `turn`. */
enum status controller_start(struct controller *controller, uint64_t turn);

/* Has it stand just before `turn`, with the program's output hidden. */
enum status controller_goto(struct controller *controller, uint64_t turn);

/* The same, by a replay of the family that starts at `base`. */
enum status controller_goto_from(struct controller *controller, uint64_t base, uint64_t turn);

/* Tells the observer of the gap that ends where `next` starts. */
void controller_warn_of_gap(const struct controller *controller, const struct span *next);

/* Makes the move from `from`, and takes it up again after each gap on the way. */
enum status controller_play(struct controller *controller, uint64_t from, const struct move *move);

/* The position, with every actor's state: the object that `goto --json` prints. */
enum status controller_look(struct controller *controller, json_t **view);

/* Replays on for a moment, in a fork, to learn whether that view is exact. It fails if the view may be wrong. */
enum status controller_confirm(struct controller *controller, json_t *view);

#endif
