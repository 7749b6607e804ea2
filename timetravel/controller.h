/* The controller: opens a recording, and brings a replay of it to any turn by the shortest way. */
#ifndef TIMETRAVEL_CONTROLLER_H
#define TIMETRAVEL_CONTROLLER_H

#include "timetravel/replay.h"

struct controller {
  /* The caller's. */
  const struct observer *observer;
  bool from_start;     /* ignore the snapshots; also set once they turn out not to work here, if there is a start */
  const char *program; /* another build to run from exec, or NULL */
  int64_t patience;    /* for one turn, in nanoseconds; 0: by the longest in the recording */

  struct recording recording;
  struct replay replay;
};

/* Close it even if this fails. */
enum status controller_open(struct controller *controller, const char *path);
void controller_close(struct controller *controller);

/* Has a replay stand at the nearest snapshot that is not after `turn`, or between there and `turn`. */
enum status controller_start(struct controller *controller, uint64_t turn);

/* Has it stand just before `turn`, with the program's output hidden. */
enum status controller_goto(struct controller *controller, uint64_t turn);

/* Makes the move from `from`, and takes it up again after each gap on the way. */
enum status controller_play(struct controller *controller, uint64_t from, const struct move *move);

/* The position, with every actor's state: the object that `goto --json` prints. */
enum status controller_look(struct controller *controller, json_t **view);

/* Replays from position `from` to position `to` with the program's output shown. If `to` is the end, also checks that
 * the program ends as it did. */
enum status controller_reproduce(struct controller *controller, uint64_t from, uint64_t to);

#endif
