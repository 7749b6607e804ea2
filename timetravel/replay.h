/* One replay process, as the controller sees it: commands go in, and a replay that dies or hangs becomes an error. */
#ifndef TIMETRAVEL_REPLAY_H
#define TIMETRAVEL_REPLAY_H

#include "replay/control.h"
#include "snapshot/observer.h"
#include "snapshot/recording.h"
#include "timetravel/descriptions.h"
#include "timetravel/turn_name.h"

struct replay {
  const struct recording *recording;
  const struct observer *observer;
  int64_t patience; /* for one turn, in nanoseconds */

  pid_t process; /* the program, or the keeper of a restored one */
  int reports;   /* the keeper's, or -1 */
  struct channel channel;
  struct gauge *gauge;
  const char *program; /* the other build that runs, or NULL */
  json_t *backtrace;   /* after a failure: its lines, if the replay sent one */
  bool gone;
  int wait_status; /* once it is gone */

  uint64_t restored_from; /* 0: from exec */
  uint64_t last_turn;     /* of its span */
  uint64_t turn;          /* the position */
  uint64_t goal;          /* of the move in progress */
  json_t *position;       /* that turn, as read_turn gives it; set by replay_run */
  uint64_t fatal_turn;    /* the latest unfinished turn that, when tried, ended the program as in the recording; or 0 */
  struct {
    uint64_t turn; /* 0: none */
    enum attempt result;
    int wait_status;
  } attempt; /* the latest unfinished turn that was tried */
};

/* The first three members are set, and the rest is zero or closed. Close the replay even if these fail. */
enum status replay_from_exec(struct replay *replay, const char *program, bool show_output);
enum status replay_from_snapshot(struct replay *replay, uint64_t turn);
void replay_close(struct replay *replay);

struct move {
  uint64_t target; /* the position to stop at, or beyond the end */
  bool show_output, attempt_unfinished;
  struct actor_name actor; /* for `actor_turn` and `log` */
  uint64_t actor_turn;     /* if not 0, stop before that turn of the actor's */
  const char *message;     /* for `log`; NULL: any */
  void (*log)(json_t *turn, void *context);
  void *context;
};

enum status replay_run(struct replay *replay, const struct move *move);

/* Fills the two arrays. */
enum status replay_state(struct replay *replay, struct actor_states *states);

struct lookup {
  uint64_t count;     /* of live actors that match */
  uint64_t id, turns; /* the highest among them */
};
enum status replay_look_up(struct replay *replay, const struct actor_name *actor, struct lookup *found);

/* At the end of a run that ended by itself: lets tb_run return, and waits until the program is gone. */
enum status replay_finish(struct replay *replay);

/* Fails with a divergence report for the turn that the replay last prepared. */
enum status replay_diverged(const struct replay *replay, const char *what);

#endif
