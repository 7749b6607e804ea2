/* What a replay can be told and asked. None of the questions disturbs it. */
#ifndef TIMETRAVEL_PROCESS_REQUESTS_H
#define TIMETRAVEL_PROCESS_REQUESTS_H

#include "timetravel/process/descriptions.h"
#include "timetravel/process/replay.h"
#include "timetravel/syntax/turn_name.h"

struct move {
  uint64_t target; /* the position to stop at, or beyond the end */
  bool show_output, attempt_unfinished;
  struct actor_name actor; /* for `actor_turn` and `log` */
  uint64_t actor_turn;     /* if not 0, stop before that turn of the actor's */
  const char *message;     /* for `log`; NULL: any */
  const uint64_t *picks;   /* for `log`, in place of those filters: rising turns */
  size_t pick_count;
  void (*log)(json_t *turn, void *context);
  void *context;
  bool calls;            /* each turn that is logged gets "calls". The replay may then go past the target. */
  struct writer *causes; /* unless NULL, gets the cause of each turn, as a varint */
  uint64_t enter;        /* an unfinished turn to run, after which the replay is not exact; or 0 */
};

/* A move's `log`, for a context that is an array. */
static inline void gather_turn(json_t *turn, void *turns) {
  json_array_append(turns, turn);
}

enum status replay_run(struct replay *replay, const struct move *move);

/* Only sends the command. */
void replay_begin_run(struct replay *replay, const struct move *move);

void write_actor_name(struct writer *out, const struct actor_name *actor);

/* Fills the arrays. A NULL `actor` means all. */
enum status replay_state(struct replay *replay, const struct actor_name *actor, struct actor_states *states);

/* Gives an array, with the members that docs/trace-format.md lists. */
enum status replay_list(struct replay *replay, enum list_kind kind, const struct actor_name *actor, json_t **list);

/* The same for a guest's variables. Each is an object with one member. */
enum status replay_list_variables(struct replay *replay, const void *description, size_t size, json_t **list);

/* For a guest, gives the view "threads": those that fit, each with its stack and the call that it is in. */
enum status replay_add_threads(struct replay *replay, const struct actor_name *actor, json_t *view);

struct lookup {
  uint64_t count;     /* of live actors that match */
  uint64_t id, turns; /* the highest among them */
  bool is_early;      /* none that matches can have lived and stopped before now */
};
enum status replay_look_up(struct replay *replay, const struct actor_name *actor, struct lookup *found);

/* Tries the turn at the position, which crashed when recorded. Gives its stack's lines, or none if it does not crash.
 */
enum status replay_crash(struct replay *replay, json_t **backtrace);

/* The next turn is unfinished, and did not crash. Runs it in a fork, and gives its stack where it needs more than was
 * recorded, or has gone on for a while. There are no lines if it comes to its end. */
enum status replay_last_stack(struct replay *replay, json_t **stack);

#endif
