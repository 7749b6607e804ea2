#include "tracer/program/strace.h"

#include "core/outside/own_calls.h"
#include "core/outside/traps.h"
#include "core/outside/watch.h"
#include "tracer/program/connection.h"

#include <sys/resource.h>

#define STOPS_IN_A_ROW 4

static bool started_by_strace;

/* Under strace, a thread sleeps at every call, even at one that never waits. This needs no /proc and no descriptor. */
static bool is_straced(void) {
  for (int i = 0; i < STOPS_IN_A_ROW; i++) {
    struct rusage usage;
    if (OWN_CALL(getrusage, RUSAGE_THREAD, (long)&usage) != 0 || usage.ru_nvcsw == tb__watch.sleeps)
      return false;
    tb__watch.sleeps = usage.ru_nvcsw;
  }
  return true;
}

void tb__strace_note_start(void) {
  started_by_strace = is_straced();
}

static void stall(struct worker_log *log) {
  log->strace_seen_at = tb__clock(CLOCK_MONOTONIC);
  tb__tracing.buffers->strace_detections++;
  tb__tracing_stall(log->worker);
}

bool tb__strace_has_attached(void) {
  return !started_by_strace && is_straced();
}

void tb__strace_look(void) {
  if (!tb__strace_has_attached())
    return;
  tb__traps_pause();
  tb__tracing_warn("strace has attached to the program, and could break a call that is being recorded as it detaches. "
                   "So %s. To see a program's calls, use `turnback log --calls`",
                   this_worker_log() ? "the turns that run under it are left out"
                                     : "some of main's calls are left out");
  if (this_worker_log())
    stall(this_worker_log());
}

void tb__strace_look_again(struct worker_log *log, bool stalled) {
  if (stalled && tb__clock(CLOCK_MONOTONIC) < log->strace_seen_at + STRACE_LOOK_PERIOD)
    return;
  if (is_straced())
    stall(log);
  else
    tb__tracing_begin_traps();
}
