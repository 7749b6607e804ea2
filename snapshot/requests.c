#include "snapshot/requests.h"

#include "core/scheduler.h"
#include "snapshot/clone.h"
#include "tracer/tracing.h"

#include <errno.h>

int tb__serve_snapshots(void) {
  int socket = tb__tracing.socket;
  for (struct note note; tb__note_receive(socket, &note, 0);) {
    if (note.kind != NOTE_SNAPSHOT)
      continue;
    if (!tb__can_clone()) {
      tb__note_send(socket, NOTE_CLONED, -ENOTSUP, 0, NULL, 0);
      continue;
    }
    int64_t start = tb__clock(CLOCK_MONOTONIC);
    if (!tb__safepoint_begin(note.value)) {
      tb__note_send(socket, NOTE_BUSY, 0, 0, NULL, 0);
      continue;
    }
    tb__tracing_cut();
    struct clone clone = tb__clone(tb__tracing.recorder);
    if (clone.controller >= 0)
      return clone.controller;
    int64_t pause = tb__clock(CLOCK_MONOTONIC) - start;
    tb__safepoint_end();
    tb__clone_hand_over(&clone);
    tb__note_send(socket, NOTE_CLONED, clone.pid, pause, NULL, 0);
  }
  return -1;
}
