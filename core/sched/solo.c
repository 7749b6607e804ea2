#include "core/sched/solo.h"

#include "core/outside/own_calls.h"

#include <linux/membarrier.h>

struct solo tb__solo;

void tb__solo_reset(void) {
  atomic_store(&tb__solo.worker, NULL);
  tb__solo.is_possible = tb__runtime.worker_count > 1 && !tb__runtime.chaos &&
                         OWN_CALL(membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) == 0;
}

void tb__solo_begin(struct worker *worker) {
  atomic_store(&worker->is_solo, true);
  atomic_store(&worker->unshared, true);
  atomic_store(&tb__solo.worker, worker);
}

void tb__solo_end(struct worker *worker) {
  atomic_store(&worker->is_solo, false);
  solo_let_go(worker);
  atomic_store(&tb__solo.worker, NULL);
}

void tb__solo_interrupt(void) {
  struct worker *soloist = atomic_load(&tb__solo.worker);
  if (soloist)
    atomic_store(&soloist->is_solo, false);
  solo_surprise();
}

/* A filter that the program has installed meanwhile may refuse the barrier. No store stays in a processor's buffer for
 * anything like a millisecond. */
void tb__solo_join(void) {
  const struct worker *soloist = atomic_load(&tb__solo.worker);
  if (!soloist)
    return;
  tb__solo_interrupt();
  if (OWN_CALL(membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED) != 0)
    tb__own_sleep(MILLISECOND);
  for (unsigned round = 0; atomic_load_explicit(&soloist->unshared, memory_order_acquire); round++)
    tb__pause(round);
}
