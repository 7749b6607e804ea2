#include "snapshot/program/requests.h"

#include "core/actor/heap.h"
#include "core/actor/source.h"
#include "core/memory/regions.h"
#include "core/memory/shadow.h"
#include "core/outside/own_calls.h"
#include "core/outside/traps.h"
#include "core/sched/parking.h"
#include "snapshot/program/clone.h"
#include "snapshot/program/unbind.h"
#include "tracer/format/digest.h"
#include "tracer/program/file_use.h"
#include "tracer/program/tracing.h"

#include <sys/prctl.h>

#define START_TIMEOUT SECOND

/* Why the program cannot be cloned, or 0. */
static pid_t obstacle(void) {
  int adopts_orphans = 0;
  if (tb__has_filter())
    return CLONE_FILTERED;
  prctl(PR_GET_CHILD_SUBREAPER, &adopts_orphans);
  return adopts_orphans ? CLONE_WOULD_SHOW : !tb__shadow_can_shrink() || tb__is_under_valgrind() ? CLONE_SANITIZED : 0;
}

/* No worker may run. */
static struct clone clone_with_digest(enum digest_time time, enum clone_purpose purpose) {
  struct digest_order order = purpose == CLONE_AT_START ? (struct digest_order){-1} : tb__digest_order(time);
  struct clone clone = {.controller = -1};
  bool needs_fork = purpose != CLONE_FOR_DIGEST ||
                    (order.buffers_fd >= 0 && tb__any_actor_inspects() && !obstacle() && tb__tracing_has_descriptors());
  if (needs_fork) {
    tb__shared_memory_copy();
    if (purpose != CLONE_FOR_DIGEST)
      tb__file_use_measure(purpose == CLONE_AT_START ? tb__tracing.buffers->start_copy_bytes : 0);
    clone = tb__clone((struct clone_order){purpose, tb__tracing.buffers->clones_for_criu, tb__tracing.recorder,
                                           tb__tracing.socket, order});
    if (clone.controller >= 0)
      return clone;
    tb__shared_memory_drop_copies();
    if (purpose == CLONE_AT_START)
      tb__file_use_drop_copies();
  }
  if (clone.pid <= 0)
    tb__digest_here(&order);
  return clone;
}

/* No turn may run from `start` until `go_on` is called. Returns as tb__serve_snapshots does. */
static int cut_now(enum clone_purpose purpose, int64_t start, void (*go_on)(void)) {
  tb__sources_hold();
  tb__tracing_cut();
  struct clone clone = clone_with_digest(DIGEST_AT_CUT, purpose);
  if (clone.controller >= 0)
    return clone.controller;
  tb__sources_release();
  int64_t pause = tb__clock(CLOCK_MONOTONIC) - start;
  if (go_on)
    go_on();
  tb__clone_hand_over(&clone);
  tb__tracing_tell(purpose == CLONE_FOR_DIGEST ? NOTE_DIGESTED : NOTE_CLONED, clone.pid, pause);
  return -1;
}

static int cut(enum clone_purpose purpose, int64_t timeout) {
  if (!tb__has_filter())
    tb__regions_rejoin();
  int64_t start = tb__clock(CLOCK_MONOTONIC);
  if (tb__safepoint_begin(timeout))
    return cut_now(purpose, start, tb__safepoint_end);
  tb__tracing_tell(NOTE_BUSY, 0, 0);
  return -1;
}

bool tb__snapshots_start(void) {
  if (!tb__tracing.buffers->snapshots_start)
    return false;
  if (!obstacle())
    return true;
  tb__tracing_tell(NOTE_BUSY, 0, 0);
  return false;
}

int tb__serve_snapshots(bool parked) {
  struct buffers *buffers = tb__tracing.buffers;
  int controller = parked ? cut(CLONE_AT_START, START_TIMEOUT) : -1;
  /* A look that cannot be sent means that no one would hear of the clone. */
  for (enum request request;
       controller < 0 && (request = tb__request_take(buffers)) != REQUEST_END && tb__tracing_tell(NOTE_LOOK, 0, 0);) {
    if (request == REQUEST_SNAPSHOT && obstacle())
      tb__tracing_tell(NOTE_CLONED, obstacle(), 0);
    else
      controller = cut(request == REQUEST_SNAPSHOT ? CLONE_FOR_SNAPSHOT : CLONE_FOR_DIGEST, buffers->timeout);
  }
  return controller;
}

int tb__snapshot_before_turns(void) {
  int controller = tb__snapshots_start() ? cut_now(CLONE_AT_START, tb__clock(CLOCK_MONOTONIC), NULL) : -1;
  if (controller < 0)
    tb__request_answered(tb__tracing.buffers);
  return controller;
}

int tb__answer_between_turns(bool is_busy) {
  enum request request = tb__request_try_take(tb__tracing.buffers);
  int controller = -1;
  if (request == REQUEST_NONE || request == REQUEST_END || !tb__tracing_tell(NOTE_LOOK, 0, 0))
    return -1;
  if (is_busy)
    tb__tracing_tell(NOTE_BUSY, 0, 0);
  else if (request == REQUEST_SNAPSHOT && obstacle())
    tb__tracing_tell(NOTE_CLONED, obstacle(), 0);
  else
    controller =
        cut_now(request == REQUEST_SNAPSHOT ? CLONE_FOR_SNAPSHOT : CLONE_FOR_DIGEST, tb__clock(CLOCK_MONOTONIC), NULL);
  if (controller < 0)
    tb__request_answered(tb__tracing.buffers);
  return controller;
}

void tb__digest_end(void) {
  if (tb__tracing.buffers->loss)
    return;
  struct clone clone = clone_with_digest(DIGEST_AT_END, CLONE_FOR_DIGEST);
  tb__clone_hand_over(&clone);
}
