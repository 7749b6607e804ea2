#include "timetravel/process/replay.h"

#include "core/base/proc_stat.h"
#include "replay/state/divergence.h"
#include "snapshot/image/restore.h"
#include "snapshot/recording/mapped_files.h"
#include "snapshot/store/layout.h"
#include "snapshot/system/process.h"
#include "timetravel/process/backtrace.h"
#include "timetravel/process/hang.h"
#include "timetravel/process/launch.h"
#include "tracer/format/files.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define WATCH_PERIOD (50 * MILLISECOND)
#define LOOKS_A_TURN 5 /* a look gets that share of a turn's timeout */

enum status replay_diverged(const struct replay *replay, const char *what) {
  const struct status_page *status_page = replay->status_page;
  uint64_t turn = smaller(status_page->turn, replay->last_turn);
  if (!status_page->actor)
    return FAIL(STATUS_DIVERGED, "the replay diverged before turn %" PRIu64 ": %s", replay_base(replay), what);
  AUTO_FREE char *name = tb__format("%.*s", (int)sizeof status_page->actor_name, status_page->actor_name);
  return FAIL(STATUS_DIVERGED, DIVERGED_AT "%s", turn, name, (uint64_t)status_page->actor, what);
}

enum status unless_interrupted(const struct observer *observer) {
  return observer->interrupted && observer->interrupted() ? FAIL(STATUS_INTERRUPTED, "interrupted") : STATUS_OK;
}

/* A replay that writes to a pager can wait for as long as the reader likes. */
static bool output_is_blocked(void) {
  struct pollfd outputs[] = {{.fd = STDOUT_FILENO, .events = POLLOUT}, {.fd = STDERR_FILENO, .events = POLLOUT}};
  return poll(outputs, COUNT(outputs), 0) < (int)COUNT(outputs);
}

static enum status stuck_for(struct replay *replay, int64_t stuck) {
  struct setting *setting = replay->setting;
  json_decref(setting->backtrace);
  setting->backtrace = take_stack(replay->handle, &replay->channel, setting->recording, setting->program);
  const char *place = innermost_own_frame(setting->backtrace); /* an audit's warning has no more than this message */
  AUTO_FREE char *what = tb__format("it has gone on for %.1f s, far longer than anything did when recorded. If it is "
                                    "only slow, raise --turn-timeout%s%s",
                                    (double)stuck / SECOND, place ? ". It was in " : "", place ? place : "");
  return replay_diverged(replay, what);
}

/* How much of the last period was the replay's: all of it if the replay sleeps, and otherwise what it had of a core.
 * `used` is the processor time at the last look, or 0. */
static int64_t time_of_replay(int64_t *used) {
  int64_t before = *used;
  *used = processor_time_of_family(getpid());
  return descendants_are_asleep(getpid()) ? WATCH_PERIOD
         : before && *used > before       ? (int64_t)smaller(*used - before, WATCH_PERIOD)
                                          : 0;
}

/* Counts its own waits and not the clock, so that time spent suspended is not held against the replay. Nor is
 * the time that it spends waiting for a core. */
static enum status watch_until_readable(struct replay *replay) {
  const struct setting *setting = replay->setting;
  const struct status_page *status_page = replay->status_page;
  struct pollfd socket = {.fd = replay->channel.socket, .events = POLLIN};
  for (int64_t stuck = 0, used = 0;;) {
    uint64_t turn = status_page->turn, look = status_page->look, progress = status_page->progress;
    TRY(unless_interrupted(setting->observer));
    if (poll(&socket, 1, WATCH_PERIOD / MILLISECOND) > 0)
      return STATUS_OK;
    bool still = status_page->turn == turn && status_page->look == look && status_page->progress == progress;
    int64_t step = still || setting->in_background ? time_of_replay(&used) : 0;
    if (setting->deadline && (setting->in_background ? used : tb__clock(CLOCK_MONOTONIC)) >= setting->deadline)
      return FAIL(STATUS_INTERRUPTED, "its time is up");
    stuck = still && !output_is_blocked() ? stuck + step : 0;
    if (stuck >= setting->timeout + (look ? SECOND : 0))
      return stuck_for(replay, stuck);
    if (look && stuck >= setting->timeout / LOOKS_A_TURN)
      pidfd_send_signal(replay->handle, LOOK_SIGNAL, NULL, 0);
    if (replay->goal > replay->start && turn >= replay->start)
      setting->observer->progress("replaying", turn - replay->start, replay->goal - replay->start);
  }
}

/* It is its parent's zombie by now. */
static int fork_wait_status(const struct replay *replay) {
  AUTO_FREE char *path = tb__format("/proc/%d/stat", replay->pid), *info = tb__read_file(AT_FDCWD, path, NULL);
  return *stat_field(info, STAT_STATE) == 'Z' ? (int)strtol(stat_field(info, STAT_EXIT_CODE), NULL, 10) & ~WCOREFLAG
                                              : SIGKILL;
}

/* The socket closes a moment before the process ends, or else the program has closed it. */
static void note_death(struct replay *replay) {
  struct pollfd end = {.fd = replay->supervised.supervisor ? replay->supervised.reports : replay->handle,
                       .events = POLLIN};
  bool ended = end.fd >= 0 && TEMP_FAILURE_RETRY(poll(&end, 1, SECOND / MILLISECOND)) == 1;
  replay->gone = true;
  replay->wait_status = !ended                          ? SIGKILL
                        : replay->supervised.supervisor ? supervised_wait(&replay->supervised)
                                                        : fork_wait_status(replay);
}

static enum status await_record(struct replay *replay, struct record *record) {
  while (!tb__channel_take(&replay->channel, &record->kind, &record->fields)) {
    TRY(watch_until_readable(replay));
    if (!tb__channel_fill(&replay->channel)) {
      note_death(replay);
      return STATUS_OK;
    }
  }
  return STATUS_OK;
}

/* Gives the next record, or sets `gone`. */
static enum status receive(struct replay *replay, struct record *record) {
  struct setting *setting = replay->setting;
  TRY(await_record(replay, record));
  while (!replay->gone && record->kind == CONTROL_DIFFERENCE) {
    TRY(setting->on_difference(replay, &record->fields));
    TRY(await_record(replay, record));
  }
  if (replay->gone || record->kind != CONTROL_FAILED)
    return STATUS_OK;
  uint64_t status = tb__read_number(&record->fields);
  const char *message = tb__read_text(&record->fields);
  json_decref(setting->backtrace);
  setting->backtrace = read_backtrace(&record->fields, setting->recording, setting->program);
  return FAIL(status >= STATUS_USAGE && status <= STATUS_MACHINE ? (enum status)status : STATUS_DIVERGED, "%s",
              message);
}

static enum status died(const struct replay *replay) {
  struct pollfd output = {.fd = STDOUT_FILENO};
  if (replay->wait_status == SIGPIPE && poll(&output, 1, 0) == 1)
    raise(SIGPIPE); /* as in `turnback replay REC | head` */
  AUTO_FREE char *what =
      tb__format("expected the program to go on, but it %s", describe_wait_status(replay->wait_status));
  return replay_diverged(replay, what);
}

enum status replay_take(struct replay *replay, struct record *record) {
  TRY(receive(replay, record));
  return replay->gone ? died(replay) : STATUS_OK;
}

struct writer *replay_begin(struct replay *replay, enum control_kind kind) {
  return tb__channel_begin(&replay->channel, kind);
}

/* A failure to send shows as the end of the stream. */
static enum status ask_with(struct replay *replay, const int *fds, struct record *record) {
  if (replay->gone)
    return FAIL(STATUS_USAGE, "%s holds no turns: its program never called tb_run", replay->setting->recording->path);
  tb__channel_send(&replay->channel, fds);
  return replay_take(replay, record);
}

enum status replay_ask(struct replay *replay, struct record *record) {
  return ask_with(replay, NULL, record);
}

enum status replay_ask_with_file(struct replay *replay, int fd, struct record *record) {
  return ask_with(replay, fd < 0 ? NULL : (int[CONTROL_FDS]){fd, fd, fd, fd}, record);
}

static enum status make_status_page(struct replay *replay, int *page) {
  *page = memfd_create("turnback status page", MFD_CLOEXEC);
  void *status_page = *page < 0 || ftruncate(*page, sizeof(struct status_page)) != 0
                          ? MAP_FAILED
                          : mmap(NULL, sizeof(struct status_page), PROT_READ, MAP_SHARED, *page, 0);
  if (status_page == MAP_FAILED)
    return FAIL(STATUS_MACHINE, "cannot make a shared page: %m");
  replay->status_page = status_page;
  return STATUS_OK;
}

static void write_open(struct replay *replay, unsigned flags) {
  const json_t *manifest = replay->setting->recording->manifest, *mapped = json_object_get(manifest, "mapped");
  struct writer *out = replay_begin(replay, CONTROL_OPEN);
  tb__write_number(out, replay->turn);
  tb__write_number(out, replay->last_turn);
  tb__write_number(out, flags | (replay->setting->program ? OPEN_OTHER_PROGRAM : 0) |
                            (replay->setting->keeps_files && !manifest_is_of_guest(manifest) ? OPEN_KEEP_FILES : 0));
  tb__write_number(out, json_count(json_object_get(manifest, "branch"), "turn"));
  tb__write_number(out, json_array_size(mapped));
  for (size_t i = 0; i < json_array_size(mapped); i++) {
    AUTO_FREE char *path = tb__format(FILES_FOLDER "/%s", json_text(json_array_get(mapped, i), "hash"));
    tb__write_number(out, mapped_key(json_array_get(mapped, i)));
    tb__write_text(out, path);
  }
  AUTO_FREE char *folder = bytes_from_json(json_object_get(manifest, "folder"));
  tb__write_text(out, folder);
}

/* The kernel gives the sender's id as it is in this namespace. 0 if the peer is gone. */
static pid_t sender_of_next(int socket) {
  union {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof(struct ucred))];
  } ancillary = {0};
  struct ucred sender = {0};
  struct msghdr message = {.msg_iov = &(struct iovec){&(char){0}, 1},
                           .msg_iovlen = 1,
                           .msg_control = &ancillary,
                           .msg_controllen = sizeof ancillary};
  if (TEMP_FAILURE_RETRY(recvmsg(socket, &message, MSG_PEEK)) == 1 && ancillary.header.cmsg_type == SCM_CREDENTIALS)
    memcpy(&sender, ancillary.bytes + CMSG_LEN(0), sizeof sender);
  setsockopt(socket, SOL_SOCKET, SO_PASSCRED, &(int){0}, sizeof(int));
  return sender.pid;
}

/* From exec, a library of format 1 says hello in tb_run; a later one does so before main, and is done in tb_run. */
static enum status open_engine(struct replay *replay, unsigned flags) {
  const struct recording *recording = replay->setting->recording;
  AUTO_CLOSE int page = -1;
  replay->family = replay->supervised.supervisor;
  replay->channel.socket = take_fd(&replay->supervised.socket);
  replay->turn = replay_base(replay);
  replay->last_turn = recording_span(recording, replay->turn)->last_turn;
  TRY(make_status_page(replay, &page));

  struct record record;
  TRY(receive(replay, &record));
  if (replay->gone && replay->restored_from)
    return FAIL(STATUS_MACHINE, "the restored program %s", describe_wait_status(replay->wait_status));
  if (!replay->gone) {
    if (record.kind != CONTROL_HELLO || tb__read_number(&record.fields) > CONTROL_VERSION)
      return FAIL(STATUS_DAMAGED, "the program's Turnback library is newer than this command; use a newer one");
    write_open(replay, flags);
    setsockopt(replay->channel.socket, SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int));
    tb__channel_send(&replay->channel, (int[CONTROL_FDS]){recording->folder, page, STDOUT_FILENO, STDERR_FILENO});
    TRY(watch_until_readable(replay));
    replay->handle = pidfd_open(sender_of_next(replay->channel.socket), 0);
    TRY(receive(replay, &record));
  }
  return replay->gone && recording->last_mark.ending != ENDING_UNSTARTED ? died(replay) : STATUS_OK;
}

static struct replay blank(struct setting *setting, uint64_t restored_from) {
  return (struct replay){.setting = setting, .handle = -1, .channel.socket = -1, .restored_from = restored_from};
}

static enum status start_by_exec(struct replay *replay, struct setting *setting, unsigned flags) {
  if (manifest_is_of_guest(setting->recording->manifest))
    return FAIL(STATUS_USAGE, "a program that does not call tb_run replays only from a snapshot, %s",
                setting->program ? "so --program cannot be used" : "and none that works was stored at its start");
  AUTO_FREE char *features = manifest_other_features(setting->recording->manifest);
  if (*features && !setting->told_of_processor)
    setting->observer->warn("this processor and the recorded one differ in%s. Libraries choose their code by such "
                            "features, so results may differ; a digest that does is reported",
                            features);
  setting->told_of_processor = true;
  *replay = blank(setting, 0);
  TRY(launch_replay(setting->recording, setting->program, flags & OPEN_MAINS_OUTPUT, &replay->supervised));
  return open_engine(replay, flags & ~OPEN_MAINS_OUTPUT);
}

static enum status start_by_restore(struct replay *replay, struct setting *setting, uint64_t turn, unsigned flags) {
  AUTO_PARTS parts = {0};
  *replay = blank(setting, turn);
  TRY(manifest_check_processor(setting->recording->manifest));
  TRY(snapshot_read(setting->recording->folder, turn, &parts));
  setting->observer->progress("restoring a snapshot", 0, 0);
  enum status status = snapshot_restore(setting->recording->folder, &parts, &replay->supervised);
  setting->observer->progress(NULL, 0, 0);
  TRY(unless_interrupted(setting->observer));
  TRY(status);
  return open_engine(replay, flags);
}

/* The snapshot before the first turn has the addresses of the live run. A new process has those only for its heaps, so
 * an audit whose restore fails, as on a busy machine, must not report what differs in one. */
enum status replay_from_start(struct replay *replay, struct setting *setting, bool show_output) {
  unsigned flags = show_output ? OPEN_MAINS_OUTPUT : 0;
  AUTO_FREE char *damage = NULL;
  if (recording_has_start_snapshot(setting->recording) && !setting->program && !setting->avoids_start_snapshot) {
    enum status status = start_by_restore(replay, setting, 1, flags);
    if ((status != STATUS_MACHINE && status != STATUS_DAMAGED) || setting->in_background ||
        manifest_is_of_guest(setting->recording->manifest))
      return status;
    damage = status == STATUS_DAMAGED ? tb__format("%s", tb__failure()) : NULL;
    setting->avoids_start_snapshot = true;
    replay_close(replay);
  }
  TRY(start_by_exec(replay, setting, flags));
  if (damage)
    setting->observer->warn("passing over the snapshot at turn 1, and starting the program anew, because %s", damage);
  return STATUS_OK;
}

enum status replay_from_snapshot(struct replay *replay, struct setting *setting, uint64_t turn) {
  return start_by_restore(replay, setting, turn, 0);
}

enum status replay_beside(struct replay *replay, struct setting *setting, const struct replay *other, unsigned flags) {
  return other->restored_from ? start_by_restore(replay, setting, other->restored_from, flags)
                              : start_by_exec(replay, setting, flags);
}

static enum status ask_for_fork(struct replay *parent, struct replay *fork) {
  int sockets[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets) != 0)
    return FAIL(STATUS_MACHINE, "cannot make a socket: %m");
  AUTO_CLOSE int theirs = sockets[1], page = -1;
  setsockopt(fork->channel.socket = sockets[0], SOL_SOCKET, SO_PASSCRED, &(int){1}, sizeof(int));
  TRY(make_status_page(fork, &page));
  /* This is not to be interrupted, so that the parent stays of use. */
  struct setting *setting = parent->setting, steady = *setting;
  steady.observer = &(struct observer){.warn = setting->observer->warn, .progress = setting->observer->progress};
  parent->setting = &steady;
  replay_begin(parent, CONTROL_FORK);
  enum status status = ask_with(parent, (int[CONTROL_FDS]){theirs, page, page, page}, &(struct record){0});
  parent->setting = setting;
  setting->backtrace = steady.backtrace;
  return status;
}

enum status replay_fork(struct replay *parent, struct replay *fork) {
  *fork = blank(parent->setting, parent->restored_from);
  fork->family = parent->family;
  fork->parent = parent->pid;
  fork->last_turn = parent->last_turn;
  fork->turn = parent->turn;
  fork->position = json_incref(parent->position);
  TRY(ask_for_fork(parent, fork));
  if (!(fork->pid = sender_of_next(fork->channel.socket)) || (fork->handle = pidfd_open(fork->pid, 0)) < 0)
    return FAIL(STATUS_MACHINE, "cannot fork the replay; the machine may be short of memory or processes");
  return replay_take(fork, &(struct record){0});
}

void replay_close(struct replay *replay) {
  if (!replay->setting)
    return;
  if (replay->handle >= 0)
    pidfd_send_signal(replay->handle, SIGKILL, NULL, 0);
  tb__close_at(&replay->handle);
  supervised_end(&replay->supervised);
  tb__channel_close(&replay->channel);
  if (replay->status_page)
    munmap(replay->status_page, sizeof *replay->status_page);
  json_decref(replay->position);
  *replay = (struct replay){0};
}

enum status replay_finish(struct replay *replay) {
  struct record record;
  tb__write_number(replay_begin(replay, CONTROL_FINISH), replay->setting->recording->last_mark.ending);
  TRY(replay_ask(replay, &record));
  replay->is_finishing = true;
  while (!replay->gone)
    TRY(receive(replay, &record));
  return STATUS_OK;
}
