/* A replay that stands at the turn where exploration starts. Any number of free runs can be tried from there. */
#ifndef TIMETRAVEL_EXPLORE_START_POINT_H
#define TIMETRAVEL_EXPLORE_START_POINT_H

#include "timetravel/controller/controller.h"
#include "timetravel/explore/result.h"

struct limits {
  uint64_t turns;
  int64_t time;                    /* for a run */
  int64_t timeout;                 /* for a turn; 0: by the longest in the recording */
  uint64_t base;                   /* the snapshot to replay from; 0: the nearest */
  const struct scenario *scenario; /* NULL: no faults and no conditions */
};

#define TOO_OLD "the program was recorded with a Turnback that does not have "

/* Start from zeros. It must not be moved, and the controller's replay must stay in its family meanwhile. */
struct start_point {
  struct setting setting;
  struct replay replay;
  uint64_t turn;
  struct limits limits; /* with a scenario */
  bool can_learn;       /* its engine knows STRATEGY_LEARN */
};
#define AUTO_START_POINT __attribute__((cleanup(start_point_close))) struct start_point
void start_point_close(struct start_point *start_point);

/* `turn`, or the first unfinished one if that is sooner. */
uint64_t free_turn(const struct recording *recording, uint64_t turn);

/* Where the controller's replay should stand for that: a little earlier, so that what is under way is known. */
uint64_t run_up_turn(const struct controller *controller, uint64_t turn);

/* The snapshot before the one that a start point at `turn` comes from, or 0. A replay from there knows all of the
 * files.
 */
uint64_t earlier_base(const struct controller *controller, uint64_t turn);

/* The controller's replay stands at or before `turn`, which free_turn has given. */
enum status start_point_open(struct controller *controller, uint64_t turn, struct limits limits, bool show_output,
                             struct start_point *start_point);

/* The same, by way of the run-up, with no output. If a turn before `turn` needs what a later one did under a lock, the
 * start point is before both. */
enum status start_point_reach(struct controller *controller, uint64_t turn, struct limits limits,
                              struct start_point *start_point);

/* Starts a CONTROL_TRY or CONTROL_TRY_ONE on the start point's replay or a fork of it. */
struct writer *begin_try(const struct start_point *start_point, struct replay *replay, enum control_kind kind,
                         uint64_t flags);

/* `flags` are of enum try_flag. */
enum status try_once(struct start_point *start_point, const struct attempt_plan *plan, uint64_t flags,
                     struct result_of_run *result);

/* Fails if its engine cannot go by that. */
enum status check_strategy(const struct start_point *start_point, enum strategy strategy);

#endif
