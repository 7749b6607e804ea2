#include "snapshot/recorder/snapshotter.h"

#include "core/base/arch.h"
#include "snapshot/image/restore.h"
#include "snapshot/program/clone.h"
#include "snapshot/store/known_hashes.h"
#include "snapshot/system/limits.h"

#include <signal.h>
#include <sys/syscall.h>

/* A safepoint holds up the other workers while it waits for a turn. The wait starts short, and doubles with each
 * miss; the pause between tries keeps those waits under a tenth of the time. */
#define FIRST_TIMEOUT (5 * MILLISECOND)
#define LAST_TIMEOUT (640 * MILLISECOND)
#define RETRY_FACTOR 10

#define FIRST_BACKOFF (100 * MILLISECOND)
#define LAST_BACKOFF (30 * SECOND)
#define START_DELAY SECOND /* where snapshots come faster than this, the one at the start lets them go first */
#define TIDYING_PERIOD (500 * MILLISECOND)

#define CRIU_FAILURES_MAX 3
#define PAUSE_FACTOR 3 /* the page faults after a fork, and the clone's own work, cost about twice as much again */

void snapshotter_open(struct snapshotter *snapshotter, const struct run *run, const struct drain *drain,
                      struct writer_thread *writer) {
  *snapshotter = (struct snapshotter){run,
                                      drain,
                                      writer,
                                      .request_socket.listener = run->listener,
                                      .uses_criu = run->criu.path && run->state->statistics.kind == KIND_CRIU,
                                      .pacing.is_off = !run->request->paces_snapshots || !kind_is_allowed(KIND_BUILTIN),
                                      .timeout = FIRST_TIMEOUT,
                                      .backoff = FIRST_BACKOFF,
                                      .starting = drain->buffers->snapshots_start && !drain->ignores_cuts,
                                      .start = NO_CLONE,
                                      .next = NO_CLONE,
                                      .dumped = NO_CLONE,
                                      .early_line = -1,
                                      .report = tb__allocate_shared(sizeof *snapshotter->report)};
  known_hashes_open();
  if (!snapshotter->uses_criu)
    snapshotter_leave_criu(snapshotter);
}

void snapshotter_leave_criu(struct snapshotter *snapshotter) {
  snapshotter->uses_criu = false;
  snapshotter->run->state->statistics.kind = KIND_BUILTIN;
}

void snapshotter_stop(struct snapshotter *snapshotter) {
  pid_t job = snapshotter->job;
  if (job)
    snapshotter_child_ended(snapshotter, job, false);
  end_child(&job);
  if (snapshotter->next.capture.clone)
    writer_thread_snapshot_tried(snapshotter->writer);
  waiting_clone_end(&snapshotter->start);
  waiting_clone_end(&snapshotter->next);
  request_socket_close(&snapshotter->request_socket);
}

/* Well before the limit, since the program may not stop at once. */
static bool segment_nears_file_limit(const struct snapshotter *snapshotter) {
  return (uint64_t)snapshotter->drain->encoder.size >= file_size_limit() / 4;
}

static void answer_all(struct snapshotter *snapshotter, uint64_t turn, const char *failure) {
  snapshotter->request_socket.served = snapshotter->request_socket.count;
  request_socket_answer(&snapshotter->request_socket, turn, failure);
}

/* By time, by the volume of the trace, or because the program has asked. */
static bool is_due(struct snapshotter *snapshotter, int64_t now) {
  const struct drain *drain = snapshotter->drain;
  if (!snapshotter->due)
    snapshotter->due = now + snapshotter->run->request->snapshot_period;
  snapshotter->owed |= atomic_exchange(&drain->buffers->snapshot_wanted, false) ||
                       snapshotter->untried_bytes + (uint64_t)drain->encoder.size >=
                           space_epoch_bytes(snapshotter->run->retention->space) ||
                       segment_nears_file_limit(snapshotter);
  return snapshotter->owed || now >= snapshotter->due;
}

static pid_t recorded_process(const struct snapshotter *snapshotter) {
  pid_t pid = snapshotter->drain->buffers->recorded_pid;
  return pid ? pid : snapshotter->run->program;
}

static bool is_due_by_work(struct snapshotter *snapshotter) {
  const struct drain *drain = snapshotter->drain;
  return snapshotter->run->format > 1 &&
         pacing_is_due(&snapshotter->pacing, recorded_process(snapshotter), drain->turns_marked,
                       (uint64_t)drain->encoder.size, snapshotter->run->request->max_size);
}

static bool wants_snapshot(struct snapshotter *snapshotter, const struct trace_state *trace, int64_t now) {
  const struct drain *drain = snapshotter->drain;
  uint64_t begun = drain_turns_begun(drain), first_turn = drain->encoder.first_turn;
  bool called = snapshotter->request_socket.count, idle = begun < first_turn;
  if (!snapshotter->run->retention->space->expects_snapshots || drain->over) {
    answer_all(snapshotter, 0, drain->over ? "the recording has stopped" : "the program is recorded without snapshots");
    return false;
  }
  if (drain->skipping && (!trace->can_resume || idle || begun < trace->gap_turn || now < drain->straced_until)) {
    if (trace->gap_turn)
      answer_all(snapshotter, 0, trace->reason);
    return false;
  }
  if (idle && snapshotter->latest == first_turn) {
    answer_all(snapshotter, first_turn, "");
    return false;
  }
  bool is_needed = drain->workers && (is_due(snapshotter, now) || called || drain->skipping);
  snapshotter->is_paced = !is_needed && drain->workers && is_due_by_work(snapshotter);
  /* A turn that has already outlasted the longest wait is likely to again. */
  return (is_needed || snapshotter->is_paced) && begun &&
         (now >= snapshotter->not_before || (called && snapshotter->timeout == FIRST_TIMEOUT)) &&
         drain->oldest_turn <= 2 * LAST_TIMEOUT;
}

static bool wants_cut(const struct snapshotter *snapshotter, int64_t now) {
  return !snapshotter->drain->skipping &&
         (snapshotter->owes_digest || (segment_nears_file_limit(snapshotter) && now >= snapshotter->not_before));
}

static bool stays_untried(const struct snapshotter *snapshotter) {
  return snapshotter->is_paced && pacing_spares_trial(&snapshotter->pacing);
}

static void ask(struct snapshotter *snapshotter, enum request request) {
  snapshotter->bytes_when_asked = (uint64_t)snapshotter->drain->encoder.size;
  snapshotter->drain->buffers->timeout = snapshotter->timeout;
  snapshotter->drain->buffers->clones_for_criu = snapshotter->uses_criu && !snapshotter->is_paced;
  snapshotter->asked = tb__request_post(snapshotter->drain->buffers, request);
}

/* Only for a user who waits. Any other snapshot can as well be taken after the next turn. */
static void nudge_idle_guest(const struct snapshotter *snapshotter) {
  struct buffers *buffers = snapshotter->drain->buffers;
  siginfo_t nudge = {.si_signo = NUDGE_SIGNAL, .si_code = SI_QUEUE};
  nudge.si_value.sival_int = NUDGE_VALUE;
  pid_t thread = buffers->waiting_thread;
  if (!thread || !snapshotter->request_socket.count || buffers->request == REQUEST_TAKEN || !buffers->request ||
      !atomic_compare_exchange_strong(&buffers->nudged_thread, &(pid_t){0}, thread))
    return;
  if (buffers->waiting_thread != thread ||
      TRUSTED(rt_tgsigqueueinfo, recorded_process(snapshotter), thread, NUDGE_SIGNAL, (long)&nudge) < 0)
    atomic_compare_exchange_strong(&buffers->nudged_thread, &thread, 0);
}

int64_t snapshotter_poll(struct snapshotter *snapshotter, const struct trace_state *trace) {
  int64_t now = tb__clock(CLOCK_MONOTONIC);
  if (snapshotter->asked && !snapshotter->drain->over)
    nudge_idle_guest(snapshotter);
  if (snapshotter->asked || snapshotter->starting || snapshotter->drain->ignores_cuts)
    return INT64_MAX;
  snapshotter_store_waiting(snapshotter, now);
  if (snapshotter->job || snapshotter->next.capture.clone ||
      (snapshotter->start.capture.clone && now >= snapshotter->start_due))
    return INT64_MAX;
  if (wants_snapshot(snapshotter, trace, now)) {
    snapshotter->request_socket.served = snapshotter->request_socket.count;
    ask(snapshotter, REQUEST_SNAPSHOT);
  } else if (wants_cut(snapshotter, now)) {
    ask(snapshotter, REQUEST_DIGEST);
  }
  snapshotter->owes_digest = false;
  if (!snapshotter->asked && now >= snapshotter->next_tidying && retention_is_due(snapshotter->run->retention)) {
    snapshotter->next_tidying = now + TIDYING_PERIOD;
    pid_t job = job_start(snapshotter->run->retention, NULL, snapshotter->report);
    snapshotter->job = job > 0 ? job : 0;
  }
  return snapshotter->due > now ? snapshotter->due : INT64_MAX;
}

static void tell_of_failure(struct snapshotter *snapshotter, const char *failure) {
  if (!snapshotter->failing)
    snapshotter->run->request->observer->warn("the snapshot at turn %" PRIu64
                                              " failed, and the recording goes on without it: %s",
                                              snapshotter->in_hand, failure);
  snapshotter->failing = true;
  if (!snapshotter->uses_criu || ++snapshotter->criu_failures < CRIU_FAILURES_MAX || snapshotter->run->format == 1 ||
      !kind_is_allowed(KIND_BUILTIN))
    return;
  snapshotter->run->request->observer->warn("CRIU's snapshots keep failing, so the next ones are of the built-in kind");
  snapshotter_leave_criu(snapshotter);
  snapshotter->failing = false;
}

static void finish_try(struct snapshotter *snapshotter, const struct job_report *report) {
  AUTO_FREE char *too_small = tb__format(
      "--max-size is too small for this program's snapshots; give it at least %" PRIu64 "M", report->mebibytes_needed);
  struct statistics *statistics = &snapshotter->run->state->statistics;
  writer_thread_snapshot_tried(snapshotter->writer);
  if (snapshotter->is_paced) {
    pacing_note_stored(&snapshotter->pacing, report->cost + PAUSE_FACTOR * statistics->last_pause, report->trial_cost,
                       report->bytes);
    snapshotter->pacing.is_off = !report->stored;
  }
  (*(report->stored ? &statistics->snapshots_stored : &statistics->snapshots_failed))++;
  if (report->stored) {
    snapshotter->criu_failures = snapshotter->is_paced ? snapshotter->criu_failures : 0;
    snapshotter->latest = snapshotter->in_hand;
    snapshotter->owed = snapshotter->failing = snapshotter->told_too_small = false;
  } else if (snapshotter->is_paced) {
    /* no one has asked for it, and the next periodic one tells of whatever is wrong */
  } else if (report->mebibytes_needed && !snapshotter->told_too_small) {
    snapshotter->run->request->observer->warn("%s. As it is, recording will stop at the bound", too_small);
    snapshotter->told_too_small = true;
  } else if (!report->mebibytes_needed && !report->made_room) {
    tell_of_failure(snapshotter, report->failure);
  }
  snapshotter->owed |= report->made_room;
  if (!report->made_room)
    request_socket_answer(&snapshotter->request_socket, report->stored ? snapshotter->in_hand : 0,
                          report->mebibytes_needed ? too_small : report->failure);
  snapshotter->not_before = report->stored ? 0 : tb__clock(CLOCK_MONOTONIC) + snapshotter->backoff;
  snapshotter->backoff = report->stored ? FIRST_BACKOFF : (int64_t)smaller(2 * snapshotter->backoff, LAST_BACKOFF);
  snapshotter->in_hand = 0;
}

/* The kind is as the program has read it. */
static struct waiting_clone clone_of(struct snapshotter *snapshotter, const struct note *note, uint64_t turn) {
  const struct run *run = snapshotter->run;
  bool for_criu = snapshotter->drain->buffers->clones_for_criu;
  return waiting_clone_of(
      (struct capture){run->folder,
                       run->retention->space,
                       for_criu ? &run->criu : NULL,
                       note->pid,
                       snapshotter->early_clone == note->pid ? take_fd(&snapshotter->early_line) : -1,
                       {turn, tb__clock(CLOCK_REALTIME), note->value, .is_untried = stays_untried(snapshotter)},
                       .used_files = run->request->used_files});
}

/* If the snapshot before the first turn fails, replays start the program anew. Whatever was in the way is told of at
 * the next one. */
static void fail_without_job(struct snapshotter *snapshotter, const char *failure) {
  struct job_report report = {0};
  snprintf(report.failure, sizeof report.failure, "%s", failure);
  if (snapshotter->in_hand)
    finish_try(snapshotter, &report);
}

void snapshotter_store_waiting(struct snapshotter *snapshotter, int64_t now) {
  struct waiting_clone *clone = snapshotter->next.capture.clone ? &snapshotter->next : &snapshotter->start;
  if (snapshotter->job || !clone->capture.clone || (clone == &snapshotter->start && now < snapshotter->start_due))
    return;
  bool is_lost = waiting_clone_is_lost(clone);
  if (!is_lost && clone->capture.line < 0 && snapshotter->run->format > 1)
    return;
  pid_t job = is_lost ? 0 : job_start(snapshotter->run->retention, &clone->capture, snapshotter->report);
  if (job > 0) {
    snapshotter->job = job;
    snapshotter->dumped = *clone;
    *clone = NO_CLONE;
    return;
  }
  AUTO_FREE char *failure = tb__format(is_lost ? "the clone died before it could be dumped" : "cannot fork: %m");
  waiting_clone_end(clone);
  fail_without_job(snapshotter, failure);
}

void snapshotter_take_line(struct snapshotter *snapshotter, pid_t clone, int *line) {
  if (clone == snapshotter->next.capture.clone) {
    snapshotter->next.capture.line = take_fd(line);
  } else if (clone == snapshotter->start.capture.clone) {
    snapshotter->start.capture.line = take_fd(line);
  } else if (snapshotter->asked || snapshotter->starting) {
    tb__close_at(&snapshotter->early_line);
    snapshotter->early_clone = clone;
    snapshotter->early_line = take_fd(line);
  }
}

static void expect_clone(struct snapshotter *snapshotter, const struct note *note) {
  snapshotter->in_hand = snapshotter->drain->encoder.first_turn;
  AUTO_FREE char *failure = note->pid > 0 ? NULL : tb__format("cannot fork: %s", strerror(-note->pid));
  if (failure)
    fail_without_job(snapshotter, failure);
  else
    snapshotter->next = clone_of(snapshotter, note, snapshotter->in_hand);
}

static void count_pause(struct statistics *statistics, int64_t pause) {
  statistics->pauses += pause != 0;
  statistics->pause_sum += pause;
  statistics->last_pause = pause ? pause : statistics->last_pause;
  statistics->longest_pause = (int64_t)larger(statistics->longest_pause, pause);
}

static const char *obstacle_in_words(pid_t answer) {
  return answer == CLONE_SANITIZED
             ? "the program was built with ThreadSanitizer, or runs under Valgrind, and maps too much memory to dump"
         : answer == CLONE_WOULD_SHOW ? "the program is a subreaper, and so would see the clones as its children"
         : answer == CLONE_FILTERED   ? "the program has a seccomp filter of its own, which a snapshot cannot hold"
                                      : NULL;
}

void snapshotter_answered(struct snapshotter *snapshotter, const struct note *note) {
  int64_t now = tb__clock(CLOCK_MONOTONIC);
  bool at_start = snapshotter->starting;
  snapshotter->asked = snapshotter->starting = false;
  count_pause(&snapshotter->run->state->statistics, note->value);
  if (at_start) {
    snapshotter->start = note->pid > 0 ? clone_of(snapshotter, note, 1) : NO_CLONE;
    bool can_wait = !snapshotter->run->is_guest; /* a guest cannot be replayed from its start without it */
    snapshotter->start_due =
        now + (can_wait && snapshotter->run->request->snapshot_period < START_DELAY ? START_DELAY : 0);
  } else if (note->kind == NOTE_DIGESTED) {
    writer_thread_snapshot_tried(snapshotter->writer);
  } else if (note->kind == NOTE_BUSY) {
    snapshotter->not_before = now + RETRY_FACTOR * snapshotter->timeout;
    snapshotter->timeout = (int64_t)smaller(2 * snapshotter->timeout, LAST_TIMEOUT);
  } else if (obstacle_in_words(note->pid)) {
    snapshotter->run->request->observer->warn(NO_SNAPSHOTS "%s", obstacle_in_words(note->pid));
    snapshotter->run->retention->space->expects_snapshots = false;
  } else {
    snapshotter->due = snapshotter->is_paced ? snapshotter->due : now + snapshotter->run->request->snapshot_period;
    snapshotter->untried_bytes =
        stays_untried(snapshotter) ? snapshotter->untried_bytes + snapshotter->bytes_when_asked : 0;
    pacing_note_cut(&snapshotter->pacing, recorded_process(snapshotter), snapshotter->is_paced);
    snapshotter->timeout = FIRST_TIMEOUT;
    expect_clone(snapshotter, note);
  }
  tb__close_at(&snapshotter->early_line);
}

/* A clone ends when its line is closed, if it has one. */
void snapshotter_ignore(struct snapshotter *snapshotter, const struct note *note) {
  bool lacks_line = snapshotter->run->format == 1 && note->kind == NOTE_CLONED && note->pid > 0;
  if (lacks_line && !snapshotter->drain->ignores_cuts) /* the guardian has ended those of an earlier recorder */
    kill(note->pid, SIGKILL);
  snapshotter->asked = snapshotter->starting = false;
  tb__close_at(&snapshotter->early_line);
}

void snapshotter_child_ended(struct snapshotter *snapshotter, pid_t child, bool cleanly) {
  if (child != snapshotter->job)
    return;
  kill(-child, SIGKILL); /* what CRIU may have left, if it was killed */
  waiting_clone_end(&snapshotter->dumped);
  snapshotter->job = 0;
  if (!cleanly)
    snapshotter->run->retention->untidy = true;
  if (snapshotter->in_hand)
    finish_try(snapshotter, snapshotter->report);
  int64_t held = snapshotter->run->retention->held_only;
  if (held && !snapshotter->told_keep)
    snapshotter->run->request->observer->warn(
        "--max-size has room for only about %.1f s of history, which is less than --keep", (double)held / SECOND);
  snapshotter->told_keep |= held != 0;
}
