/* One free run, in a fork; and how the engine, which never runs a turn again, makes one. */
#ifndef REPLAY_FREE_RUN_H
#define REPLAY_FREE_RUN_H

#include "replay/free/traffic.h"

#define STEPS_MAX ((size_t)1 << 22) /* that can be kept */

struct bounds {
  uint64_t turns;
  int64_t time, patience; /* for the run, and for one turn */
};

struct plan {
  struct line *(*pick)(void);         /* among the ready lines, of which there is one at least; NULL ends the run */
  void (*stepped)(struct step *step); /* may be NULL */
  uint64_t seed;
  bool near;        /* random bytes are the recorded ones, while those last */
  bool follows;     /* `pick` uses tb__pick_recorded */
  bool picks_all;   /* the lines of what has arrived are its to pick too */
  bool keeps_steps; /* in the report */
  bool keeps_dead;  /* a timer or source that stops keeps its last offer, so that the race shows */
  uint64_t flags;   /* of enum try_flag */
  struct bounds bounds;
};

/* Shared with the run. */
struct report {
  enum verdict verdict;
  int wait_status;
  enum ending ending;
  _Atomic uint64_t turns;
  uint64_t choices; /* steps at which more than one line was ready */
  _Atomic bool in_turn, in_tail, given_up, ended;
  bool in_call, by_chance, read_clock;
  const char *class, *message; /* of the last turn; for a stall, of the callback */
  char actor[ACTOR_NAME_MAX + 1], detail[256];
  size_t forced;                     /* the first steps, which took what had arrived */
  size_t step_count, leftover_count; /* the heads of the ready lines follow the steps */
  struct step *steps;
};

extern struct plan tb__plan;
extern struct report *tb__report;

/* After the handover. */
void tb__runs_begin(struct serial *serial);

/* Carries out tb__plan, and fills tb__report. */
void tb__run(void);

/* In the run. */
_Noreturn void tb__run_end(enum verdict verdict, const char *format, ...) PRINTF(2, 3);

/* Whether two runs failed in the same way. */
bool tb__same_failure(const struct report *first, const struct report *second);

#endif
