/* What has come of a free run, and how one ends. */
#ifndef REPLAY_DELIVERY_REPORT_H
#define REPLAY_DELIVERY_REPORT_H

#include "replay/delivery/plan.h"

#define STEPS_MAX ((size_t)1 << 22) /* that can be kept */

#define FAULTS_MAX 4096
#define DETOURS_MAX 65536
#define FINDS_MAX 1024

/* Something that no earlier run has reached; see coverage.h. */
struct find {
  uint32_t feature, step;
};

/* How a strategy that keeps near the recorded order has departed from it, when the step with that name was next. */
struct detour {
  uint64_t name;
  uint64_t wait;    /* the step was held back for so many others, or for good if that is UINT64_MAX */
  uint64_t instead; /* or else the one with this name was taken */
};

/* Shared with the run. */
struct report {
  enum verdict verdict;
  int wait_status;
  enum ending ending;
  _Atomic uint64_t turns;
  uint64_t choices; /* steps at which more than one queue was ready */
  _Atomic bool in_turn, in_tail, in_check, given_up, ended;
  bool in_call, by_chance, read_clock;
  const char *class, *message; /* of the last turn; for a stall, of the callback */
  char actor[ACTOR_NAME_MAX + 1], detail[256];
  size_t forced;                     /* the first steps, which took what had arrived */
  size_t step_count, leftover_count; /* the heads of the ready queues follow the steps */
  struct step *steps;
  uint64_t *faults; /* their names */
  uint64_t sites;   /* see SITE_BITS */
  struct find *finds;
  struct detour *detours; /* only if it keeps its steps */
  size_t fault_count, find_count, detour_count;
  uint32_t fields_seen[2]; /* of --always and --eventually */
  bool has_judged;
};

extern struct report *tb__report;

/* Starts the report afresh, for a run whose first turn has that number. */
void tb__report_begin(uint64_t first_turn);

/* The number of the turn that the run has begun last. */
uint64_t tb__present_turn(void);

/* Whose turn the run has begun last. */
extern const struct actor *tb__running_actor;

/* Notes the heads of the ready queues, and the running actor's name. */
void tb__report_leftovers(struct report *report);
void tb__report_actor(struct report *report);
void tb__report_last_actor(struct report *report); /* also between turns */

/* In the run. */
_Noreturn void tb__run_end(enum verdict verdict, const char *format, ...) PRINTF(2, 3);

/* Unless NULL, that calls this first, which may end the run otherwise. */
extern void (*tb__before_run_ends)(enum verdict verdict);

/* Whether two runs failed in the same way. */
bool tb__same_failure(const struct report *first, const struct report *second);

#endif
