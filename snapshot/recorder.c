#include "snapshot/recorder.h"

#include "snapshot/folder.h"
#include "snapshot/manifest.h"
#include "snapshot/process.h"
#include "snapshot/program.h"
#include "snapshot/snapshotter.h"
#include "snapshot/store.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/file.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

struct recorder {
  const struct record_request *request;
  int folder, socket, signals;
  pid_t program; /* 0 once it has ended */
  int wait_status;
  bool interrupted; /* a signal came after that */
  json_t *libraries, *manifest;
  int loader;
  char *cut; /* why recording has stopped early, or NULL */
  struct drain drain;
  struct snapshotter snapshotter;
};

/* Recording stops at the last firm mark, and the program goes on. */
static void give_up(struct recorder *recorder, const char *reason) {
  if (recorder->cut)
    return;
  recorder->cut = tb__format("%s", reason);
  atomic_store(&recorder->drain.buffers->loss, LOSS_STALLED);
  if (recorder->program)
    recorder->request->observer->warn("%s; the program goes on unrecorded", reason);
  else if (recorder->manifest)
    recorder->request->observer->warn("the recording stops early: %s", reason);
}

static void give_up_if_failed(struct recorder *recorder, enum status status) {
  if (status != STATUS_OK)
    give_up(recorder, tb__failure());
}

static bool is_recording(struct recorder *recorder) {
  static const char *const reasons[] = {
      [LOSS_STALLED] = "the recorder fell too far behind",
      [LOSS_SOCKET_CLOSED] = "the program closed the descriptors that Turnback records through",
      [LOSS_SECOND_RUN] = "the program called tb_run a second time",
      [LOSS_NO_MEMORY] = "the program had no memory for the trace buffers",
  };
  enum loss loss = atomic_load(&recorder->drain.buffers->loss);
  if (loss == LOSS_SECOND_RUN && !recorder->cut)
    give_up_if_failed(recorder, drain_finish(&recorder->drain)); /* the first run is whole */
  if (loss != LOSS_NONE)
    give_up(recorder, reasons[loss < COUNT(reasons) ? loss : LOSS_STALLED]);
  return recorder->manifest && !recorder->cut;
}

static enum status admit(struct recorder *recorder, const struct note *hello) {
  if (hello->pid != recorder->program)
    return FAIL(STATUS_USAGE, "%s started the program as a child, but must `exec` it", recorder->request->argv[0]);
  if (hello->value != BUFFERS_VERSION)
    return FAIL(STATUS_USAGE, "the program's Turnback library is of another release than this command");
  TRY(manifest_describe(recorder->folder, recorder->program, recorder->libraries, recorder->loader,
                        &recorder->manifest));
  return document_write(recorder->folder, MANIFEST_NAME, recorder->manifest);
}

static void take_note(struct recorder *recorder, const struct note *note) {
  if (note->kind == NOTE_OBJECT) {
    if (note->value)
      recorder->loader = (int)json_array_size(recorder->libraries);
    json_array_append_new(recorder->libraries, bytes_to_json(note->text));
  } else if (note->kind == NOTE_HELLO) {
    if (!recorder->manifest && !recorder->cut)
      give_up_if_failed(recorder, admit(recorder, note));
    bool welcome = is_recording(recorder) && note->pid == recorder->program;
    tb__note_send(recorder->socket, NOTE_WELCOME, welcome ? getpid() : 0, 0, NULL, MSG_DONTWAIT);
  } else if (note->kind != NOTE_LOOK) {
    if (is_recording(recorder))
      give_up_if_failed(recorder, drain_empty(&recorder->drain));
    if (is_recording(recorder))
      snapshotter_answered(&recorder->snapshotter, note);
    else if (note->kind == NOTE_CLONED)
      end_child(&(pid_t){note->pid});
  }
}

static void take_notes(struct recorder *recorder) {
  for (struct note note; recorder->socket >= 0;) {
    if (tb__note_receive(recorder->socket, &note, MSG_DONTWAIT))
      take_note(recorder, &note);
    else if (errno == EAGAIN)
      return;
    else if (errno != ECONNRESET) /* that one is reported once, ahead of the notes that are still queued */
      tb__close_at(&recorder->socket);
  }
}

/* As a subreaper, the recorder also inherits the program's orphans. */
static void reap_children(struct recorder *recorder) {
  int wait_status;
  for (pid_t child; (child = waitpid(-1, &wait_status, WNOHANG)) > 0;) {
    if (child == recorder->program) {
      recorder->program = 0;
      recorder->wait_status = wait_status;
    } else if (child == recorder->snapshotter.job) {
      snapshotter_job_ended(&recorder->snapshotter, wait_status);
    } else if (child == recorder->snapshotter.clone) {
      recorder->snapshotter.clone = 0;
    }
  }
}

static void take_signals(struct recorder *recorder) {
  for (struct signalfd_siginfo info; read(recorder->signals, &info, sizeof info) == sizeof info;) {
    int number = (int)info.ssi_signo;
    /* A terminal signals the whole foreground group itself, except that its hangup goes to the session's leader. */
    bool program_has_it = info.ssi_code == SI_KERNEL && (number != SIGHUP || getsid(0) != getpid());
    if (number == SIGCHLD)
      reap_children(recorder);
    else if (!recorder->program)
      recorder->interrupted |= number == SIGINT || number == SIGTERM;
    else if (!program_has_it)
      kill(recorder->program, number);
  }
}

static void wait_for_news(struct recorder *recorder, int64_t until) {
  int64_t left = until - tb__clock(CLOCK_MONOTONIC);
  struct timespec timeout = to_timespec(left > 0 ? left : 0);
  struct pollfd sources[] = {{.fd = recorder->signals, .events = POLLIN}, {.fd = recorder->socket, .events = POLLIN}};
  ppoll(sources, COUNT(sources), &timeout, NULL);
  if (sources[1].revents)
    take_notes(recorder);
  if (sources[0].revents)
    take_signals(recorder);
}

static void follow_program(struct recorder *recorder) {
  int64_t next_tick = 0, next_poll = INT64_MAX;
  while (recorder->program) {
    wait_for_news(recorder, next_poll < next_tick ? next_poll : next_tick);
    bool tick = tb__clock(CLOCK_MONOTONIC) >= next_tick;
    if (is_recording(recorder))
      give_up_if_failed(recorder, tick ? drain_tick(&recorder->drain) : drain_empty(&recorder->drain));
    if (tick)
      next_tick = tb__clock(CLOCK_MONOTONIC) + TICK_PERIOD;
    next_poll = is_recording(recorder) ? snapshotter_poll(&recorder->snapshotter) : INT64_MAX;
  }
  take_notes(recorder);
}

/* The manifest says that the trace is whole only once that is durable. */
static void finish_recording(struct recorder *recorder) {
  const struct observer *observer = recorder->request->observer;
  if (is_recording(recorder))
    give_up_if_failed(recorder, drain_finish(&recorder->drain));
  folder_sync(recorder->folder, TRACE_FOLDER);
  folder_sync(recorder->folder, FILES_FOLDER);
  manifest_set_ending(recorder->manifest, recorder->wait_status, recorder->cut);
  if (document_write(recorder->folder, MANIFEST_NAME, recorder->manifest) != STATUS_OK)
    observer->warn("%s", tb__failure());

  while (recorder->snapshotter.job && !recorder->interrupted) {
    observer->progress("storing the last snapshot", 0, 0);
    wait_for_news(recorder, tb__clock(CLOCK_MONOTONIC) + TICK_PERIOD);
  }
  observer->progress(NULL, 0, 0);
}

struct inheritance {
  int socket, buffers_fd;
  const sigset_t *mask;
};

static bool prepare_program(const void *context) {
  const struct inheritance *inheritance = context;
  AUTO_FREE char *mode = tb__format("record:%d:%d", inheritance->socket, inheritance->buffers_fd);
  prctl(PR_SET_PDEATHSIG, 0); /* the program must outlive the recorder */
  fcntl(inheritance->socket, F_SETFD, 0);
  fcntl(inheritance->buffers_fd, F_SETFD, 0);
  sigprocmask(SIG_SETMASK, inheritance->mask, NULL);
  return setenv(MODE_VARIABLE, mode, 1) == 0;
}

/* Returns the mask as it was. SIGPIPE and SIGXFSZ are blocked too, so that they mean an error and not a death. */
static sigset_t catch_signals(struct recorder *recorder) {
  static const int caught[] = {SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2, SIGALRM, SIGWINCH, SIGABRT};
  sigset_t set, before;
  sigemptyset(&set);
  for (size_t i = 0; i < COUNT(caught); i++)
    sigaddset(&set, caught[i]);
  for (int number = SIGRTMIN; number <= SIGRTMAX; number++)
    sigaddset(&set, number);
  recorder->signals = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
  sigaddset(&set, SIGPIPE);
  sigaddset(&set, SIGXFSZ);
  sigprocmask(SIG_BLOCK, &set, &before);
  return before;
}

static enum status launch(struct recorder *recorder, const char *path) {
  char *const *argv = recorder->request->argv;
  int sockets[2];
  sigset_t mask = catch_signals(recorder);
  if (recorder->signals < 0 || socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, sockets) != 0)
    return FAIL(STATUS_MACHINE, "cannot start %s: %m", argv[0]);
  AUTO_CLOSE int theirs = sockets[1];
  recorder->socket = sockets[0];
  struct inheritance inheritance = {theirs, recorder->drain.buffers_fd, &mask};
  recorder->program = start_program(path, argv, NULL, prepare_program, &inheritance);
  return recorder->program < 0 ? FAIL(STATUS_USAGE, "cannot run %s: %m", argv[0]) : STATUS_OK;
}

static enum status run(struct recorder *recorder, const char *path) {
  const char *name = recorder->request->argv[0];
  recorder->drain.buffers->checksums = recorder->request->checksums;
  TRY(launch(recorder, path));
  follow_program(recorder);
  if (!recorder->manifest && recorder->cut)
    return FAIL(STATUS_USAGE, "nothing was recorded; %s %s", name, describe_wait_status(recorder->wait_status));
  if (!recorder->manifest)
    return FAIL(STATUS_USAGE, "nothing was recorded: %s %s without starting a program that is linked with Turnback",
                name, describe_wait_status(recorder->wait_status));
  finish_recording(recorder);
  return STATUS_OK;
}

static enum status cannot_make(const char *folder) {
  if (errno == EEXIST)
    return FAIL(STATUS_USAGE, "%s exists already, and is never overwritten; name another with -o", folder);
  return FAIL(STATUS_USAGE, "cannot make %s: %m", folder);
}

/* The folder is locked for as long as it is written: that is how a reader tells "running" from "cut". */
static enum status record_into_folder(struct recorder *recorder, const char *path) {
  const struct record_request *request = recorder->request;
  if (mkdir(request->folder, 0700) != 0 || (recorder->folder = open(request->folder, O_RDONLY | O_CLOEXEC)) < 0)
    return cannot_make(request->folder);
  flock(recorder->folder, LOCK_EX);
  enum status status = drain_open(&recorder->drain, recorder->folder, request->workers);
  if (status == STATUS_OK)
    status = run(recorder, path);
  drain_close(&recorder->drain);
  if (status != STATUS_OK)
    folder_remove(AT_FDCWD, request->folder);
  return status;
}

enum status record_program(const struct record_request *request, int *wait_status) {
  AUTO_FREE char *path = NULL;
  TRY(program_find(request->argv[0], &path));
  /* Refuse before the check of CRIU, but make the folder after it, so that Ctrl-C meanwhile leaves nothing. */
  if (mkdir(request->folder, 0700) != 0 || rmdir(request->folder) != 0)
    return cannot_make(request->folder);

  AUTO_FREE struct recorder *recorder = tb__allocate(sizeof *recorder);
  *recorder = (struct recorder){
      .request = request, .folder = -1, .socket = -1, .signals = -1, .loader = -1, .libraries = json_array()};
  snapshotter_open(&recorder->snapshotter, request->snapshot_period, &recorder->drain, request->observer);
  enum status status = record_into_folder(recorder, path);
  snapshotter_close(&recorder->snapshotter);
  *wait_status = recorder->wait_status;
  tb__close_at(&recorder->folder);
  tb__close_at(&recorder->socket);
  tb__close_at(&recorder->signals);
  json_decref(recorder->libraries);
  json_decref(recorder->manifest);
  free(recorder->cut);
  return status;
}
