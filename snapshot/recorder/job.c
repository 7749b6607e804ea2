#include "snapshot/recorder/job.h"

#include "tracer/format/files.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

/* Low enough to yield to the service, but not so low that a busy service leaves a clone waiting for minutes. */
#define NICENESS 5

static void end_group(int number) {
  (void)number;
  kill(0, SIGKILL);
}

/* If memory runs out, the kernel is to kill this before the service. */
static void prefer_for_oom_kill(pid_t pid) {
  AUTO_FREE char *path = tb__format("/proc/%d/oom_score_adj", pid);
  tb__write_file(AT_FDCWD, path, "1000");
}

static void step_back(void) {
  if (setpgid(0, 0) != 0) /* Ctrl-C is for the program */
    _exit(1);
  prctl(PR_SET_NAME, JOB_NAME);
  signal(SIGTERM, end_group);
  prctl(PR_SET_PDEATHSIG, SIGTERM);
  signal(SIGXFSZ, SIG_IGN);
  setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, 0) + NICENESS);
  prefer_for_oom_kill(getpid());
}

static void store(struct retention *retention, struct capture *capture, struct job_report *report) {
  struct space *space = retention->space;
  prefer_for_oom_kill(capture->clone);
  if (retention->untidy)
    retention_apply(retention, 0);
  report->stored = capture_clone(capture) == STATUS_OK;
  snprintf(report->failure, sizeof report->failure, "%s", tb__failure());
  if (!report->stored)
    retention->untidy = true;
  if (capture->snapshot.turn == 1)
    retention_discard_late_start(retention);
  report->bytes = capture->snapshot.bytes;
  uint64_t needed = space_mebibytes_needed(space);
  bool could_fit = space->files + space->snapshot < space->limit;
  retention_apply(retention, could_fit ? capture->wanted : 0);
  report->made_room = capture->wanted && could_fit && space_fits(space, capture->wanted);
  if (capture->wanted && !report->made_room && needed * SPACE_LIMIT_MIN > space->limit)
    report->mebibytes_needed = needed;
}

static int64_t time_used(int who) {
  struct rusage usage = {0};
  getrusage(who, &usage);
  return (usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * SECOND +
         (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) * 1000;
}

pid_t job_start(struct retention *retention, struct capture *capture, struct job_report *report) {
  *report = (struct job_report){.failure = "its job was killed"};
  pid_t job = fork_bound();
  if (job > 0)
    setpgid(job, job);
  if (job != 0 && capture)
    tb__close_at(&capture->line);
  if (job != 0)
    return job;
  step_back();
  if (capture)
    store(retention, capture, report);
  else
    retention_apply(retention, 0);
  report->cost = time_used(RUSAGE_SELF);
  report->trial_cost = time_used(RUSAGE_CHILDREN);
  _exit(0);
}
