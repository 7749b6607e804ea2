#include "snapshot/recorder/recorder.h"

#include "snapshot/recorder/admission.h"
#include "snapshot/recorder/metrics.h"
#include "snapshot/recorder/snapshotter.h"
#include "snapshot/recorder/takeover.h"
#include "snapshot/recorder/warnings.h"
#include "snapshot/recording/sweep.h"

#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/pidfd.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define DIGEST_TIMEOUT (2 * SECOND)
#define AUDIT_TIMEOUT (15 * SECOND) /* at the end, on a machine so busy that the lowest priority gets nothing */

struct recorder {
  struct run *run;
  int guardian; /* a pidfd, or -1 while there is none */
  void (*succeed_guardian)(struct run *run);
  int children; /* a signalfd; all other signals stay blocked, since they are meant for the program */
  bool hung_up;
  json_t *manifest;
  struct writer_thread *writer;
  struct drain drain;
  struct snapshotter snapshotter;
  struct warnings warnings;
  struct auditor auditor;
  struct metrics_thread metrics;
  int64_t audit_due; /* once the digest that it is to compare has come, but no later than this; or 0 */
};

/* The guardian takes it from here. */
static _Noreturn void give_way(struct recorder *recorder) {
  snapshotter_stop(&recorder->snapshotter);
  end_child(&recorder->auditor.pid);
  recorder->run->state->starts_anew = true;
  _exit(0);
}

static void take_note(struct recorder *recorder, const struct note *note, int *fd) {
  struct drain *drain = &recorder->drain;
  if (note->kind == NOTE_HELLO)
    return answer_hello(recorder->run, !drain->over && note->pid == recorder->run->program);
  if (note->kind == NOTE_EXECS)
    give_way(recorder);
  if (note->kind == NOTE_CLONE_LINE)
    return snapshotter_take_line(&recorder->snapshotter, note->pid, fd);
  if (note->kind == NOTE_OBJECT || note->kind == NOTE_LOOK)
    return;
  drain_empty(drain);
  bool is_guests_start = recorder->run->is_guest && recorder->snapshotter.starting && note->kind != NOTE_FILE;
  if (note->kind == NOTE_FILE && !drain->over)
    writer_thread_add_file(recorder->writer, take_fd(fd), (uint64_t)note->value);
  else if ((!drain->over || is_guests_start) && !drain->ignores_cuts)
    snapshotter_answered(&recorder->snapshotter, note);
  else
    snapshotter_ignore(&recorder->snapshotter, note);
}

static void take_notes(struct recorder *recorder) {
  for (struct note note; !recorder->hung_up;) {
    AUTO_CLOSE int fd = -1;
    if (tb__note_receive_file(recorder->run->socket, &note, MSG_DONTWAIT, &fd))
      take_note(recorder, &note, &fd);
    else if (errno == EAGAIN)
      return;
    else /* ECONNRESET is reported once, ahead of the notes that are still queued */
      recorder->hung_up = errno != ECONNRESET;
  }
}

static void reap_children(struct recorder *recorder) {
  for (struct signalfd_siginfo info; read(recorder->children, &info, sizeof info) > 0;)
    continue;
  for (siginfo_t child = {0}; waitid(P_ALL, 0, &child, WEXITED | WNOHANG | WNOWAIT) == 0 && child.si_pid;
       child.si_pid = 0) {
    snapshotter_child_ended(&recorder->snapshotter, child.si_pid, child.si_code == CLD_EXITED && !child.si_status);
    if (auditor_child_ended(&recorder->auditor, child.si_pid))
      warnings_add(&recorder->warnings, recorder->auditor.audit->found_turn, recorder->auditor.audit->finding);
    reap(child.si_pid);
  }
}

/* Only its parent can learn how a program with a library of format 1 has ended, so that recording stops here. */
static void replace_guardian(struct recorder *recorder) {
  if (recorder->run->format == 1)
    _exit(1);
  tb__close_at(&recorder->guardian);
  snapshotter_leave_criu(&recorder->snapshotter); /* its clones need the first guardian */
  pid_t guardian = fork();
  if (guardian == 0) {
    drain_close(&recorder->drain);
    recorder->succeed_guardian(recorder->run);
  }
  recorder->guardian = guardian > 0 ? pidfd_open(guardian, 0) : -1;
}

static void wait_for_news(struct recorder *recorder, int64_t until) {
  int64_t left = until - tb__clock(CLOCK_MONOTONIC);
  struct timespec timeout = to_timespec(left > 0 ? left : 0);
  struct pollfd sources[] = {{recorder->children, POLLIN},
                             {recorder->hung_up ? -1 : recorder->run->socket, POLLIN},
                             {recorder->snapshotter.request_socket.listener, POLLIN},
                             {recorder->guardian, POLLIN},
                             {recorder->run->news, POLLIN}};
  ppoll(sources, COUNT(sources), &timeout, NULL);
  if (sources[1].revents)
    take_notes(recorder);
  if (sources[0].revents)
    reap_children(recorder);
  if (sources[2].revents)
    request_socket_accept(&recorder->snapshotter.request_socket);
  if (sources[3].revents || recorder->guardian < 0)
    replace_guardian(recorder);
  if (sources[4].revents)
    eventfd_read(recorder->run->news, &(eventfd_t){0});
}

static void wait_a_tick(struct recorder *recorder) {
  wait_for_news(recorder, tb__clock(CLOCK_MONOTONIC) + TICK_PERIOD);
}

static bool is_running(const struct recorder *recorder) {
  return !recorder->run->state->has_ended;
}

static void tell_of_gaps(struct recorder *recorder, const struct trace_state *trace) {
  void (*warn)(const char *, ...) = recorder->run->request->observer->warn;
  struct statistics *statistics = &recorder->run->state->statistics;
  if (trace->gap_turn && !statistics->in_gap && !is_running(recorder))
    warn("the recording stops early: %s", trace->reason);
  else if (trace->gap_turn && !statistics->in_gap)
    warn("%s; the program goes on unrecorded%s", trace->reason,
         recorder->drain.over ? "" : ", until a new snapshot can be stored");
  else if (!trace->gap_turn && statistics->in_gap)
    warn("recording has resumed, at turn %" PRIu64, trace->resumed);
  statistics->gaps += trace->gap_turn && !statistics->in_gap;
  statistics->in_gap = trace->gap_turn;
}

/* An audit is of most use just after a digest of all actors. Later ones have that of the latest snapshot. */
static void see_to_audits(struct recorder *recorder) {
  struct auditor *auditor = &recorder->auditor;
  const struct drain *drain = &recorder->drain;
  int64_t now = tb__clock(CLOCK_MONOTONIC);
  if (!auditor_poll(auditor, drain->turns_firm) || drain->skipping || snapshotter_owes_start(&recorder->snapshotter))
    return;
  bool has_digest = drain->digested_turn > auditor->turns_audited + 1 && !drain->digest_is_new;
  if (!recorder->audit_due) {
    recorder->snapshotter.owes_digest = !has_digest && recorder->run->format > 1;
    recorder->audit_due = now + (recorder->snapshotter.owes_digest ? DIGEST_TIMEOUT : 0);
  } else if (has_digest || now >= recorder->audit_due) {
    recorder->audit_due = 0;
    auditor_start(auditor,
                  !auditor->count ? 0
                  : has_digest    ? drain->digested_turn - 1
                                  : drain->turns_firm,
                  drain->turns_firm);
  }
}

/* An answer that the program still owes to the last recorder must not be taken for one to this recorder. */
static void settle(struct recorder *recorder) {
  uint32_t request = recorder->drain.buffers->request;
  if (request != REQUEST_NONE && request != REQUEST_END)
    return;
  take_notes(recorder);
  drain_empty(&recorder->drain);
  recorder->drain.ignores_cuts = false;
}

/* Returns when to come again at the latest. */
static int64_t attend(struct recorder *recorder, bool tick) {
  struct drain *drain = &recorder->drain;
  struct trace_state trace = writer_thread_state(recorder->writer);
  drain->skipping |= trace.stopped == drain->encoder.first_turn;
  if (drain->ignores_cuts)
    settle(recorder);
  (tick ? drain_tick : drain_empty)(drain);
  if (drain->skipping && !recorder->run->retention->space->expects_snapshots)
    drain_give_up(drain, "");
  tell_of_gaps(recorder, &trace);
  if (tick) {
    warnings_gather(&recorder->warnings, drain, &trace);
    see_to_audits(recorder);
    recorder->run->state->statistics.turns = larger(recorder->run->state->statistics.turns, drain_turns_begun(drain));
  }
  int64_t next = snapshotter_poll(&recorder->snapshotter, &trace);
  return !drain->over && drain->empty_by < next ? drain->empty_by : next;
}

static void follow_program(struct recorder *recorder) {
  int64_t next_tick = 0, next_poll = INT64_MAX;
  while (is_running(recorder)) {
    wait_for_news(recorder, next_poll < next_tick ? next_poll : next_tick);
    bool tick = tb__clock(CLOCK_MONOTONIC) >= next_tick;
    if (is_running(recorder))
      next_poll = attend(recorder, tick);
    if (tick)
      next_tick = tb__clock(CLOCK_MONOTONIC) + TICK_PERIOD;
  }
  take_notes(recorder);
}

static void await_audit(struct recorder *recorder, int64_t deadline) {
  while (recorder->auditor.pid && !recorder->run->state->interrupted && tb__clock(CLOCK_MONOTONIC) < deadline) {
    recorder->run->request->observer->progress("checking that it replays", 0, 0);
    wait_a_tick(recorder);
    auditor_poll(&recorder->auditor, 0);
  }
  end_child(&recorder->auditor.pid);
}

static void finish_first_audit(struct recorder *recorder, bool whole_run) {
  int64_t deadline = tb__clock(CLOCK_MONOTONIC) + AUDIT_TIMEOUT;
  await_audit(recorder, recorder->auditor.count == 1 ? deadline : 0);
  if (whole_run && recorder->auditor.share > 0 && !recorder->run->state->interrupted) {
    auditor_start(&recorder->auditor, 0, 0);
    await_audit(recorder, deadline);
  }
  recorder->run->request->observer->progress(NULL, 0, 0);
}

static void write_last_manifest(struct recorder *recorder) {
  recorder->warnings.unwritten = false;
  if (manifest_write(recorder->run->folder, recorder->manifest, true) != STATUS_OK)
    recorder->run->request->observer->warn("%s", tb__failure());
}

static void finish_recording(struct recorder *recorder) {
  const struct observer *observer = recorder->run->request->observer;
  bool is_kept = !recorder->run->request->drops_passing || recorder->run->state->ending;
  bool owes_audit = is_kept && auditor_owes_last(&recorder->auditor);
  for (int64_t deadline = tb__clock(CLOCK_MONOTONIC) + DIGEST_TIMEOUT;
       drain_awaits_digest(&recorder->drain) && tb__clock(CLOCK_MONOTONIC) < deadline;)
    tb__sleep(MILLISECOND);
  drain_finish(&recorder->drain);
  writer_thread_program_ended(recorder->writer, recorder->run->state->ending);
  while (snapshotter_has_clones(&recorder->snapshotter) && is_kept && !recorder->run->state->interrupted) {
    observer->progress("storing the last snapshot", 0, 0);
    snapshotter_store_waiting(&recorder->snapshotter, INT64_MAX);
    wait_a_tick(recorder);
  }
  observer->progress(NULL, 0, 0);
  snapshotter_stop(&recorder->snapshotter);
  struct trace_state trace = writer_thread_stop(recorder->writer);
  recorder->warnings.writer = NULL;
  recorder->warnings.manifest = recorder->manifest;
  recorder->drain.over = true;
  tell_of_gaps(recorder, &trace);
  recorder->run->state->statistics.is_recording = false;
  recorder->run->state->statistics.turns = drain_turns_begun(&recorder->drain);

  if (recorder->run->retention->untidy)
    sweep(recorder->run->folder, recorder->run->retention->space, SWEEP_LIGHT);
  struct contents contents = contents_of_folder(recorder->run->folder);
  manifest_set_contents(recorder->manifest, &contents);
  if (recorder->drain.buffers->fault_turn)
    json_object_set_new(recorder->manifest, "fault", json_integer((json_int_t)recorder->drain.buffers->fault_turn));
  warnings_gather(&recorder->warnings, &recorder->drain, &trace);
  warnings_conclude(&recorder->warnings, &recorder->drain, &contents);
  contents_free(&contents);
  write_last_manifest(recorder);
  finish_first_audit(recorder, owes_audit && drain_turns_begun(&recorder->drain));
  if (recorder->warnings.unwritten)
    write_last_manifest(recorder);
}

static enum status start_writing(struct recorder *recorder, bool is_first) {
  struct run *run = recorder->run;
  struct trace_state trace = {0};
  AUTO_FREE char *damage = NULL;
  sigset_t children;
  sigemptyset(&children);
  sigaddset(&children, SIGCHLD);
  if ((recorder->children = signalfd(-1, &children, SFD_CLOEXEC | SFD_NONBLOCK)) < 0)
    return FAIL(STATUS_MACHINE, "cannot watch for signals: %m");
  TRY(drain_open(&recorder->drain, run->buffers_fd));
  TRY(manifest_read(run->folder, &recorder->manifest, &damage));
  if (!is_first)
    TRY(take_over(run->retention, recorder->manifest, &trace));
  warnings_open(&recorder->warnings, recorder->manifest, run->request->observer, &run->state->statistics);
  TRY(writer_thread_start(run->retention, recorder->manifest, &trace, &recorder->writer));
  recorder->warnings.writer = recorder->writer;
  (is_first ? drain_start : drain_take_over)(&recorder->drain, writer_thread_sink(recorder->writer), run->format);
  recorder->drain.over = !is_first && !trace.gap_turn;
  return STATUS_OK;
}

/* If it cannot start, the guardian tries again; so it says why only once. */
void run_recorder(struct run *run, bool is_first, int guardian, void (*succeed_guardian)(struct run *run)) {
  const struct record_request *request = run->request;
  struct recorder *recorder = tb__allocate(sizeof *recorder);
  *recorder = (struct recorder){run, guardian, succeed_guardian};
  if (start_writing(recorder, is_first) != STATUS_OK) {
    if (atomic_exchange(&run->state->statistics.is_recording, false) || is_first)
      request->observer->warn("the recorder cannot start: %s; the program goes on unrecorded", tb__failure());
    metrics_write(run);
    _exit(1);
  }
  run->state->statistics.is_recording = true;
  if (sched_getscheduler(0) == SCHED_OTHER) /* so that it wakes without cutting in on a request */
    sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){0});
  snapshotter_open(&recorder->snapshotter, run, &recorder->drain, recorder->writer);
  auditor_open(&recorder->auditor, request->folder, request->audit_share, request->audit, &run->state->statistics);
  metrics_thread_start(&recorder->metrics, run);
  follow_program(recorder);
  finish_recording(recorder);
  metrics_thread_stop(&recorder->metrics);
  run->state->finished = true;
  _exit(0);
}
