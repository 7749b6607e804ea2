#include "snapshot/snapshotter.h"

#include "snapshot/probe.h"
#include "snapshot/process.h"

#include <errno.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* A safepoint holds up the other workers while it waits for a turn. The wait starts short, and doubles with each
 * miss; the pause between tries keeps those waits under a tenth of the time. */
#define FIRST_PATIENCE (5 * MILLISECOND)
#define LAST_PATIENCE (640 * MILLISECOND)
#define RETRY_FACTOR 10

/* Low enough to yield to the service, but not so low that a busy service leaves a clone waiting for minutes. */
#define JOB_NICENESS 5
#define JOB_MESSAGE_MAX 4096

#define NO_SNAPSHOTS "recording without snapshots, so every replay will start from the beginning: "

void snapshotter_open(struct snapshotter *snapshotter, int64_t period, const struct drain *drain,
                      const struct observer *observer) {
  *snapshotter =
      (struct snapshotter){.period = period, .drain = drain, .observer = observer, .patience = FIRST_PATIENCE};
  snapshotter->job_message = mmap(NULL, JOB_MESSAGE_MAX, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (snapshotter->job_message == MAP_FAILED)
    tb__fatal("out of memory");
  AUTO_FREE char *version = NULL;
  if (period && probe_criu(&snapshotter->criu, &version) != STATUS_OK)
    observer->warn(NO_SNAPSHOTS "%s", tb__failure());
}

static void clear_away(struct snapshotter *snapshotter) {
  end_child(&snapshotter->job);
  end_child(&snapshotter->clone);
  if (snapshotter->snapshot.turn)
    snapshot_discard_partial(snapshotter->drain->recording, snapshotter->snapshot.turn);
}

void snapshotter_close(struct snapshotter *snapshotter) {
  clear_away(snapshotter);
  munmap(snapshotter->job_message, JOB_MESSAGE_MAX);
  free(snapshotter->criu);
}

int64_t snapshotter_poll(struct snapshotter *snapshotter) {
  const struct drain *drain = snapshotter->drain;
  int64_t now = tb__clock(CLOCK_MONOTONIC);
  if (!snapshotter->criu || !drain->workers || snapshotter->asked || snapshotter->job)
    return INT64_MAX;
  if (!snapshotter->due)
    snapshotter->due = now + snapshotter->period;
  if (now < snapshotter->due)
    return snapshotter->due;
  /* An idle service needs no new snapshot, and a turn that has already outlasted the wait is likely to again. */
  if (drain_turns_begun(drain) < drain->segment.first_turn || drain->oldest_turn > 2 * LAST_PATIENCE)
    return now + snapshotter->period;
  drain->buffers->patience = snapshotter->patience;
  snapshotter->asked = tb__request_post(drain->buffers, REQUEST_SNAPSHOT);
  return INT64_MAX;
}

static void report_failure(struct snapshotter *snapshotter, const char *reason) {
  if (!snapshotter->failing)
    snapshotter->observer->warn("the snapshot at turn %" PRIu64 " failed, and the recording goes on without it: %s",
                                snapshotter->snapshot.turn, reason);
  snapshotter->failing = true;
}

static _Noreturn void run_job(const struct snapshotter *snapshotter) {
  setpgid(0, 0); /* Ctrl-C is for the program */
  setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + JOB_NICENESS);
  enum status status =
      snapshot_store(snapshotter->drain->recording, snapshotter->criu, snapshotter->clone, &snapshotter->snapshot);
  snprintf(snapshotter->job_message, JOB_MESSAGE_MAX, "%s", tb__failure());
  _exit((int)status);
}

static void start_job(struct snapshotter *snapshotter, const struct note *note) {
  snapshotter->snapshot = (struct snapshot){
      .turn = snapshotter->drain->segment.first_turn, .time = tb__clock(CLOCK_REALTIME), .pause = note->value};
  if (note->pid < 0) {
    report_failure(snapshotter, strerror(-note->pid));
    return;
  }
  snapshotter->clone = note->pid;
  snapshotter->job = fork_bound();
  if (snapshotter->job == 0)
    run_job(snapshotter);
  if (snapshotter->job < 0) {
    report_failure(snapshotter, strerror(errno));
    clear_away(snapshotter);
  }
}

void snapshotter_answered(struct snapshotter *snapshotter, const struct note *note) {
  int64_t now = tb__clock(CLOCK_MONOTONIC);
  snapshotter->asked = false;
  if (note->kind == NOTE_BUSY) {
    snapshotter->due = now + RETRY_FACTOR * snapshotter->patience;
    snapshotter->patience = (int64_t)smaller(2 * snapshotter->patience, LAST_PATIENCE);
  } else if (note->pid == -ENOTSUP) {
    snapshotter->observer->warn(NO_SNAPSHOTS "CRIU cannot dump a program that was built with a sanitizer");
    free(snapshotter->criu);
    snapshotter->criu = NULL;
  } else {
    snapshotter->due = now + snapshotter->period;
    snapshotter->patience = FIRST_PATIENCE;
    start_job(snapshotter, note);
  }
}

void snapshotter_job_ended(struct snapshotter *snapshotter, int wait_status) {
  snapshotter->job = 0;
  if (wait_status == 0)
    snapshotter->failing = false;
  else
    report_failure(snapshotter, WIFEXITED(wait_status) ? snapshotter->job_message : "its job was killed");
  clear_away(snapshotter);
}
