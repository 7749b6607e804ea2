#include "snapshot/recorder/guardian.h"

#include "snapshot/program/clone.h"
#include "snapshot/recorder/admission.h"
#include "snapshot/recorder/recorded_process.h"
#include "snapshot/recorder/recorder.h"
#include "snapshot/recorder/workplace.h"
#include "snapshot/store/folder.h"
#include "snapshot/system/limits.h"
#include "tracer/format/files.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define LOOK_PERIOD (50 * MILLISECOND) /* nothing signals that a fork of the program has claimed the run */
#define START_PERIOD SECOND            /* between two recorders, in case each dies at once */
#define STARTS_AFTER_END 3
#define WRAPPERS_TIME (5 * SECOND) /* a program that has run for longer may have been more than a wrapper */

struct guardian {
  struct run *run;
  struct buffers *buffers;
  int signals;
  struct recorded_process process;
  struct introduction introduction;
  enum status refusal; /* why the program is not recorded at all */
  bool admitted;
  bool hung_up; /* no process of the program has the socket any more */
  bool told_to_stop;
  unsigned starts, starts_after_end; /* of recorders */
  int64_t first_start, next_start;   /* on the monotonic clock */
};

static void guard(struct guardian *guardian);

static void catch_signals(struct guardian *guardian) {
  static const int caught[] = {SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH, SIGABRT};
  sigset_t set;
  sigemptyset(&set);
  for (size_t i = 0; i < COUNT(caught); i++)
    sigaddset(&set, caught[i]);
  for (int number = SIGRTMIN; number <= SIGRTMAX; number++)
    sigaddset(&set, number);
  guardian->signals = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
  sigprocmask(SIG_BLOCK, &set, NULL);
}

/* ---- Recorders ---- */

/* In a fork of a recorder whose guardian has been killed. It is not the program's parent, and follows it as it would a
 * daemon. It passes no signal on: no supervisor knows of it, so one that reaches it was sent to the program too. */
static _Noreturn void succeed_guardian(struct run *run) {
  struct guardian guardian = {run, tb__buffers_map(run->buffers_fd), .signals = -1, .admitted = true, .starts = 1};
  tb__close_all_but(
      (int[]){STDERR_FILENO, run->folder, run->socket, run->buffers_fd, run->listener, run->news, run->lifeline[0]}, 7);
  if (!guardian.buffers || open("/dev/null", O_RDWR) != STDIN_FILENO || dup(STDIN_FILENO) != STDOUT_FILENO)
    _exit(1);
  run->lifeline[1] = run->criu.cache = -1;
  criu_close(&run->criu); /* its clones need the first guardian */
  prctl(PR_SET_NAME, program_invocation_short_name);
  recorded_process_adopt(&guardian.process, guardian.buffers);
  guard(&guardian);
  _exit(0);
}

static void start_recorder(struct guardian *guardian) {
  struct run *run = guardian->run;
  AUTO_CLOSE int handle = pidfd_open(getpid(), 0);
  bool is_first = !guardian->starts++;
  guardian->starts_after_end += run->state->has_ended;
  guardian->first_start = is_first ? tb__clock(CLOCK_MONOTONIC) : guardian->first_start;
  guardian->next_start = tb__clock(CLOCK_MONOTONIC) + START_PERIOD;
  pid_t recorder = handle >= 0 && pipe2(run->lifeline, O_CLOEXEC) == 0 ? fork() : -1;
  if (recorder == 0) {
    close(guardian->signals);
    prctl(PR_SET_NAME, RECORDER_NAME);
    run_recorder(run, is_first, take_fd(&handle), succeed_guardian);
  }
  tb__close_at(&run->lifeline[1]);
}

/* A clone that has left its line for CRIU would wait for ever. */
static void end_clones(void) {
  AUTO_FREE char *children = list_children(getpid());
  char *rest = children;
  for (long child; rest && (child = strtol(rest, &rest, 10)) > 0;) {
    AUTO_FREE char *path = tb__format("/proc/%ld/comm", child), *name = tb__read_file(AT_FDCWD, path, NULL);
    if (name && strcmp(name, CLONE_READY_NAME "\n") == 0)
      kill((pid_t)child, SIGKILL);
  }
}

/* A guardian that has taken over knows too little of the run for that. */
static void start_anew(struct guardian *guardian) {
  struct run *run = guardian->run;
  bool can = guardian->signals >= 0 && workplace_clear(run, guardian->buffers) == STATUS_OK;
  end_clones();
  answer_hello(run, can);
  if (!can)
    return;
  int64_t lasted = tb__clock(CLOCK_MONOTONIC) - guardian->first_start;
  if (lasted > WRAPPERS_TIME)
    run->request->observer->warn("the program has replaced itself by exec, after %" PRId64 " s with no client. It is "
                                 "taken for a wrapper: its history is discarded, and the new program is recorded",
                                 lasted / SECOND);
  json_array_clear(guardian->introduction.libraries);
  guardian->introduction = (struct introduction){.libraries = guardian->introduction.libraries, .loader = -1};
  guardian->process = (struct recorded_process){.started = run->program, .handle = -1};
  guardian->admitted = false;
  guardian->starts = 0;
}

/* The stall has workers stop recording rather than wait for room. A library of format 1 does not show whether it still
 * owes the last recorder an answer, so no other can take over from that one. */
static void note_recorders_end(struct guardian *guardian) {
  struct run *run = guardian->run;
  tb__close_at(&run->lifeline[0]);
  if (atomic_exchange(&run->state->starts_anew, false))
    start_anew(guardian);
  if (run->state->finished || !guardian->admitted)
    return;
  guardian->buffers->stalls++;
  if (run->format == 1)
    atomic_compare_exchange_strong(&guardian->buffers->loss, &(enum loss){LOSS_NONE}, LOSS_NO_RECORDER);
  run->state->statistics.replacements++;
  end_clones();
}

static bool owes_recorder(const struct guardian *guardian) {
  const struct run *run = guardian->run;
  return guardian->admitted && run->lifeline[0] < 0 && !run->state->finished &&
         guardian->starts_after_end < STARTS_AFTER_END;
}

/* ---- The program ---- */

static void do_without_recording(struct guardian *guardian) {
  struct run *run = guardian->run;
  run->request->observer->warn("%s; the program goes on unrecorded", tb__failure());
  tb__close_at(&run->listener);
  if (run->folder >= 0)
    folder_remove(AT_FDCWD, run->request->folder);
  tb__close_at(&run->folder);
}

static void greet(struct guardian *guardian, const struct note *hello) {
  struct run *run = guardian->run;
  if (!guardian->refusal && (guardian->refusal = admit(run, guardian->buffers, &guardian->introduction, hello)))
    do_without_recording(guardian);
  guardian->admitted = !guardian->refusal;
  /* Before any other process has the socket: if this one dies first, the program must see it close. */
  answer_hello(run, guardian->admitted);
  if (guardian->admitted)
    start_recorder(guardian);
  if (guardian->admitted && run->format > 1)
    guardian->process.buffers = guardian->buffers;
}

/* After the admission, the notes are the recorder's. */
static void take_notes(struct guardian *guardian) {
  for (struct note note; !guardian->admitted && tb__note_receive(guardian->run->socket, &note, MSG_DONTWAIT);)
    if (note.kind == NOTE_OBJECT)
      introduction_add(&guardian->introduction, &note);
    else if (note.kind == NOTE_HELLO)
      greet(guardian, &note);
}

/* As a subreaper, the first guardian also inherits the clones, and the program's orphans. */
static void reap_children(struct guardian *guardian) {
  int wait_status;
  for (pid_t child; (child = waitpid(-1, &wait_status, WNOHANG)) > 0;)
    recorded_process_child_ended(&guardian->process, child, wait_status);
}

static void take_signals(struct guardian *guardian) {
  for (struct signalfd_siginfo info; read(guardian->signals, &info, sizeof info) == sizeof info;) {
    int number = (int)info.ssi_signo;
    /* A terminal signals the whole foreground group itself, except that its hangup goes to the session's leader. */
    bool program_has_it = info.ssi_code == SI_KERNEL && (number != SIGHUP || getsid(0) != getpid());
    guardian->told_to_stop |= number == SIGINT || number == SIGTERM || number == SIGHUP || number == SIGQUIT;
    if (number == SIGCHLD) {
      reap_children(guardian);
    } else if (!recorded_process_signal(&guardian->process, number, program_has_it) &&
               (number == SIGINT || number == SIGTERM)) {
      guardian->run->state->interrupted = true;
      eventfd_write(guardian->run->news, 1);
    }
  }
}

static void publish_ending(struct guardian *guardian) {
  struct run_state *state = guardian->run->state;
  if (state->has_ended || !recorded_process_has_ended(&guardian->process, !guardian->hung_up && !state->interrupted))
    return;
  state->ending = recorded_process_ending(&guardian->process);
  state->statistics.ended_at = tb__clock(CLOCK_REALTIME);
  state->has_ended = true;
  eventfd_write(guardian->run->news, 1);
}

static void wait_for_news(struct guardian *guardian) {
  const struct run *run = guardian->run;
  struct pollfd sources[] = {{guardian->signals, POLLIN},
                             {guardian->hung_up ? -1 : run->socket, guardian->admitted ? 0 : POLLIN},
                             {run->lifeline[0], POLLIN},
                             {guardian->process.handle, POLLIN}};
  bool must_look = owes_recorder(guardian) || recorded_process_is_open(&guardian->process);
  poll(sources, COUNT(sources), must_look ? LOOK_PERIOD / MILLISECOND : -1);
  if (sources[1].revents)
    take_notes(guardian);
  guardian->hung_up |= sources[1].revents & POLLHUP;
  if (sources[0].revents)
    take_signals(guardian);
  if (sources[2].revents)
    note_recorders_end(guardian);
  if (guardian->signals < 0)
    reap_children(guardian);
}

/* The process that was started may outlive the fork that was recorded. */
static void guard(struct guardian *guardian) {
  const struct run *run = guardian->run;
  for (;; wait_for_news(guardian)) {
    recorded_process_look(&guardian->process);
    publish_ending(guardian);
    if (owes_recorder(guardian) && (run->state->has_ended || tb__clock(CLOCK_MONOTONIC) >= guardian->next_start))
      start_recorder(guardian);
    if (run->state->has_ended && !guardian->process.started && run->lifeline[0] < 0 && !owes_recorder(guardian))
      return;
  }
}

struct inheritance {
  int socket, buffers_fd; /* without buffers, the program runs unrecorded */
  const sigset_t *mask;
  const char *preload;
};

static bool preload(const char *library) {
  const char *others = getenv("LD_PRELOAD");
  AUTO_FREE char *all = tb__format("%s%s%s", others ? others : "", others ? ":" : "", library),
                 *pid = tb__format("%d", getpid());
  return setenv("LD_PRELOAD", all, 1) == 0 && setenv(GUEST_VARIABLE, pid, 1) == 0;
}

static bool prepare_program(const void *context) {
  const struct inheritance *inheritance = context;
  AUTO_FREE char *mode = tb__format("record:%d:%d", inheritance->socket, inheritance->buffers_fd);
  prctl(PR_SET_PDEATHSIG, 0); /* the program must outlive the guardian */
  sigprocmask(SIG_SETMASK, inheritance->mask, NULL);
  limits_restore();
  if (inheritance->buffers_fd < 0)
    return true;
  fcntl(inheritance->socket, F_SETFD, 0);
  fcntl(inheritance->buffers_fd, F_SETFD, 0);
  return setenv(MODE_VARIABLE, mode, 1) == 0 && (!inheritance->preload || preload(inheritance->preload));
}

static enum status launch(struct guardian *guardian, const char *path) {
  struct run *run = guardian->run;
  char *const *argv = run->request->argv;
  catch_signals(guardian);
  int sockets[2];
  if (guardian->signals < 0 || socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, sockets) != 0)
    return FAIL(STATUS_MACHINE, "cannot start %s: %m", argv[0]);
  AUTO_CLOSE int theirs = sockets[1];
  run->socket = sockets[0];
  struct inheritance inheritance = {theirs, guardian->refusal ? -1 : run->buffers_fd, &run->mask, run->preload};
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  run->program = guardian->process.started = start_program(path, argv, NULL, prepare_program, &inheritance);
  return run->program < 0 ? FAIL(STATUS_USAGE, "cannot run %s: %m", argv[0]) : STATUS_OK;
}

static enum status see_through(struct guardian *guardian, const char *path) {
  const char *name = guardian->run->request->argv[0];
  if (!guardian->refusal && !(guardian->buffers = tb__buffers_map(guardian->run->buffers_fd)))
    guardian->refusal = FAIL(STATUS_MACHINE, "cannot map the trace buffers: %m");
  if (guardian->refusal)
    do_without_recording(guardian);
  TRY(launch(guardian, path));
  guard(guardian);
  const char *ending = describe_wait_status(recorded_process_result(&guardian->process));
  if (guardian->refusal == STATUS_USAGE)
    return FAIL(STATUS_USAGE, "nothing was recorded; %s %s", name, ending);
  if (!guardian->admitted && !guardian->refusal)
    return FAIL(
        STATUS_USAGE,
        "nothing was recorded: %s %s without going on to a program that can be recorded. A script must `exec` it", name,
        ending);
  return STATUS_OK;
}

enum status guard_program(struct run *run, const char *path, enum status refusal, struct record_result *result) {
  json_auto_t *libraries = json_array();
  struct guardian guardian = {run, .signals = -1, .process.handle = -1,
                              .introduction = {.libraries = libraries, .loader = -1}, .refusal = refusal};
  enum status status = see_through(&guardian, path);
  *result =
      (struct record_result){recorded_process_result(&guardian.process), guardian.told_to_stop, guardian.admitted};
  if (guardian.admitted)
    reap_children(&guardian);
  if (guardian.buffers)
    munmap(guardian.buffers, RING_BYTES);
  tb__close_at(&guardian.signals);
  return status;
}
