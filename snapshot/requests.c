#include "snapshot/requests.h"

#include "core/crew.h"
#include "core/heap.h"
#include "core/source.h"
#include "snapshot/clone.h"
#include "tracer/tracing.h"

#include <sys/prctl.h>

int tb__serve_snapshots(void) {
  struct buffers *buffers = tb__tracing.buffers;
  while (tb__request_take(buffers) == REQUEST_SNAPSHOT) {
    if (!tb__tracing_tell(NOTE_LOOK, 0, 0))
      break; /* no one would hear of the clone */
    int adopts_orphans = 0;
    prctl(PR_GET_CHILD_SUBREAPER, &adopts_orphans);
    if (tb__is_sanitized() || adopts_orphans) {
      tb__tracing_tell(NOTE_CLONED, adopts_orphans ? CLONE_WOULD_SHOW : CLONE_SANITIZED, 0);
      continue;
    }
    tb__heap_mend();
    int64_t start = tb__clock(CLOCK_MONOTONIC);
    if (!tb__safepoint_begin(buffers->patience)) {
      tb__tracing_tell(NOTE_BUSY, 0, 0);
      continue;
    }
    tb__sources_hold();
    tb__tracing_cut();
    struct clone clone = tb__clone(tb__tracing.recorder);
    if (clone.controller >= 0)
      return clone.controller;
    tb__sources_release();
    int64_t pause = tb__clock(CLOCK_MONOTONIC) - start;
    tb__safepoint_end();
    tb__clone_hand_over(&clone);
    tb__tracing_tell(NOTE_CLONED, clone.pid, pause);
  }
  return -1;
}
