/* The pool of worker threads: work stealing, sleeping, safepoints, and the end of the run. */
#ifndef CORE_SCHEDULER_H
#define CORE_SCHEDULER_H

#include "core/runtime.h"

void tb__scheduler_start(const struct seam *seam);

/* Waits until nothing is left to do, or until tb__scheduler_end. */
void tb__scheduler_join(void);

/* Has the workers end after their present turns. Any thread. */
void tb__scheduler_end(void);

/* Stops every worker between turns. If that takes longer than `patience` nanoseconds, or the run is ending, it lets
 * them go on and returns false. Not on a worker's thread. */
bool tb__safepoint_begin(int64_t patience);
void tb__safepoint_end(void);

/* Queues an actor for any worker. Any thread. */
void tb__scheduler_inject(struct actor *actor);

/* Counts a source in (1) or out (-1) of those that keep an idle run from ending. */
void tb__scheduler_expect(int change);

/* Queues an actor where other workers can steal it, and wakes one if none is looking. */
void tb__scheduler_share(struct worker *worker, struct actor *actor);

/* Takes an actor whose mailbox the caller has come to own. If it is this worker's only work, it is kept aside to run
 * next: a chain of messages then costs no queue and wakes no one. */
static inline void schedule(struct worker *worker, struct actor *actor) {
  if (worker->next) {
    tb__scheduler_share(worker, worker->next);
    worker->next = NULL;
  } else if (run_queue_is_empty(&worker->queue)) {
    worker->next = actor;
    return;
  }
  tb__scheduler_share(worker, actor);
}

#endif
