/* The runtime's hooks, which are all that it knows of recording and replay. Each of those two implements them, and a
 * plain run has none. A hook is called on the worker's own thread. */
#ifndef CORE_SCHED_HOOKS_H
#define CORE_SCHED_HOOKS_H

#include <turnback.h>

struct actor;
struct envelope;
struct worker;

struct hooks {
  /* The handler is about to run. `method` is its place in the class, from 1, or 0 if the class has none for it.
   * This and the next are not called for what the worker can write: see raw entry.h. It may be NULL. */
  void (*turn_begins)(struct worker *worker, struct actor *actor, struct envelope *envelope, unsigned method);

  /* The turn ran to its end. Nothing that it sent has left yet. */
  void (*turn_ends)(struct worker *worker);

  /* Returns the id that a new actor gets, given the one that the runtime proposes. */
  uint64_t (*actor_spawns)(struct worker *worker, struct actor *actor, uint64_t id);

  /* Produces the result of a system call. tb__perform makes the real one. */
  int64_t (*call)(struct worker *worker, const tb_syscall *call, tb_io *io);

  /* The rest may be NULL. */
  void (*actor_stops)(struct worker *worker, struct actor *actor);
  void (*check_fails)(struct worker *worker);  /* the program is about to abort */
  void (*worker_wakes)(struct worker *worker); /* also when it starts */
  void (*worker_rests)(struct worker *worker); /* also when it ends */
  void (*snapshot_wanted)(void);               /* by tb_snapshot */
  void (*run_ends)(void);                      /* every worker has ended; called by the last */
  void (*worker_starts)(struct worker *worker);
  /* Between turns. The second may set the worker's `foresees`, and the third is called before that is cleared. */
  void (*solo_begins)(struct worker *worker);
  void (*solo_is_calm)(struct worker *worker); /* many turns in a row have brought no surprise */
  void (*foresight_ends)(struct worker *worker);
};

#endif
