#include "tracer/program/connection.h"

#include "core/base/processor_features.h"
#include "core/outside/own_calls.h"
#include "core/outside/traps.h"
#include "tracer/format/files.h"

#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/auxv.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

struct tracing tb__tracing;

static int name_object(struct dl_phdr_info *object, size_t size, void *unused) {
  (void)size;
  (void)unused;
  if (strchr(object->dlpi_name, '/')) /* not the program itself, and not the vDSO */
    tb__note_send(tb__tracing.socket, NOTE_OBJECT, 0, object->dlpi_addr == getauxval(AT_BASE), object->dlpi_name, 0);
  return 0;
}

/* A fork does not have the buffers, and is not recorded. This also runs in forks of a restored clone, whose hooks
 * are replay's and must stay. */
void tb__tracing_leave(void) {
  if (is_replaying() || (tb__tracing.followed && tb__watch.on))
    return;
  tb__tracing.forked |= tb__tracing.buffers != NULL || tb__tracing.followed;
  tb__tracing.buffers = NULL;
  tb__tracing.followed = tb__watch.on = false;
  tb__watcher = NULL;
  if (tb__worker && !tb__worker->serial) {
    tb__worker->hooks = NULL;
    tb__worker->raw_writer.limit = NULL;
    tb__worker->raw_writer.last_stamp = 0;
    tb__worker->watched = false;
  }
}

bool tb__tracing_forked(bool is_child, bool may_be_followed) {
  tb__tracing.has_forked = !is_child;
  if (!is_child)
    return true;
  if ((tb__tracing.followed = may_be_followed && (!tb__watch.traps || tb__traps_resume(&tb__watch.on))))
    tb__tracing.buffers = NULL;
  else
    tb__tracing_leave();
  return tb__tracing.followed;
}

static ino_t inode_of(int fd) {
  struct stat status;
  return OWN_CALL(newfstatat, fd, (long)"", (long)&status, AT_EMPTY_PATH) == 0 ? status.st_ino : 0;
}

/* Under a seccomp filter there may be no way to tell; but then watched code cannot have closed them. */
bool tb__tracing_has_descriptors(void) {
  return !MAY_CALL(newfstatat, tb__tracing.socket, 0, 0, AT_EMPTY_PATH) ||
         (inode_of(tb__tracing.socket) == tb__tracing.socket_inode &&
          inode_of(tb__tracing.buffers_fd) == tb__tracing.buffers_inode);
}

static bool is_ours(unsigned fd) {
  return fd == (unsigned)tb__tracing.socket || fd == (unsigned)tb__tracing.buffers_fd;
}

static long close_around(unsigned first, unsigned last, long flags) {
  unsigned ours[] = {smaller(tb__tracing.socket, tb__tracing.buffers_fd),
                     larger(tb__tracing.socket, tb__tracing.buffers_fd)};
  long result = 0;
  for (size_t i = 0; i < COUNT(ours); i++) {
    if (ours[i] < first || ours[i] > last)
      continue;
    result = first < ours[i] && !result ? TRUSTED(close_range, first, ours[i] - 1, flags) : result;
    first = ours[i] + 1;
  }
  return first <= last && !result ? TRUSTED(close_range, first, last, flags) : result;
}

bool tb__tracing_spare_descriptors(struct kernel_call *call) {
  unsigned first = (unsigned)call->arguments[0], second = (unsigned)call->arguments[1];
  if ((call->number == SYS_dup2 || call->number == SYS_dup3) && is_ours(second)) {
    int *ours = second == (unsigned)tb__tracing.socket ? &tb__tracing.socket : &tb__tracing.buffers_fd;
    long moved = OWN_CALL(fcntl, *ours, F_DUPFD_CLOEXEC, *ours);
    *ours = moved < 0 ? *ours : (int)moved;
  }
  if (call->number == SYS_close && is_ours(first))
    call->result = 0;
  else if (call->number == SYS_close_range && first <= second)
    call->result = close_around(first, second, call->arguments[2]);
  else
    return false;
  return true;
}

bool tb__tracing_send_file(int fd, uint64_t key) {
  return tb__tracing_has_descriptors() &&
         tb__note_send_file(tb__tracing.socket, NOTE_FILE, 0, (int64_t)key, fd, MSG_DONTWAIT);
}

/* A followed fork maps the buffers only once it needs them. */
static struct buffers *reach_buffers(void) {
  if (tb__tracing.followed && !tb__tracing.buffers && tb__tracing_has_descriptors())
    tb__tracing.buffers = tb__buffers_map(tb__tracing.buffers_fd);
  return tb__tracing.buffers;
}

void tb__tracing_warn(const char *format, ...) {
  struct buffers *buffers = reach_buffers();
  char text[WARNING_BYTES];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);
  if (!buffers || buffers->warning_count >= WARNINGS_MAX)
    return;
  for (unsigned i = 0; i < WARNINGS_MAX; i++)
    if (buffers->warnings[i].written && strcmp(buffers->warnings[i].text, text) == 0)
      return;
  unsigned place = buffers->warning_count++;
  if (place >= WARNINGS_MAX)
    return;
  memcpy(buffers->warnings[place].text, text, sizeof text);
  buffers->warnings[place].written = true;
}

void tb__tracing_begin_traps(void) {
  if (!tb__traps_begin(&tb__watch.on))
    tb__tracing_warn(
        "system calls cannot be trapped here, so those that the C library makes for the program, as for "
        "stdio, are not recorded. That needs Linux 5.11, no Valgrind, and no seccomp filter against prctl");
}

bool tb__tracing_try_claim(void) {
  struct buffers *buffers = reach_buffers();
  pid_t claimed_by = 0, self = (pid_t)OWN_CALL(getpid, 0);
  self = self > 0 ? self : tb__tracing.introduced_as;
  return buffers && (atomic_compare_exchange_strong(&buffers->recorded_pid, &claimed_by, self) || claimed_by == self);
}

void tb__tracing_lose(enum loss loss) {
  enum loss none = LOSS_NONE;
  atomic_compare_exchange_strong(&tb__tracing.buffers->loss, &none, loss);
  tb__request_post(tb__tracing.buffers, REQUEST_END);
}

bool tb__tracing_tell(enum note_kind kind, pid_t pid, int64_t value) {
  if (!tb__tracing_has_descriptors()) {
    tb__tracing_lose(LOSS_SOCKET_CLOSED);
    return false;
  }
  if (!MAY_CALL(sendto, tb__tracing.socket, 0, 0, MSG_NOSIGNAL | (kind == NOTE_LOOK ? MSG_DONTWAIT : 0)))
    return true; /* the recorder looks by itself, every tick */
  /* A worker must not block, and a full socket means that the recorder has been told already. */
  if (tb__note_send(tb__tracing.socket, kind, pid, value, NULL, kind == NOTE_LOOK ? MSG_DONTWAIT : 0) ||
      errno == EAGAIN)
    return true;

  tb__tracing_lose(LOSS_NO_RECORDER);
  return false;
}

void tb__tracing_connect(int socket, int buffers_fd) {
  struct tracing *tracing = &tb__tracing;
  tracing->socket = tb__move_aside(socket);
  tracing->buffers_fd = tb__move_aside(buffers_fd);
  tracing->socket_inode = inode_of(tracing->socket);
  tracing->buffers_inode = inode_of(tracing->buffers_fd);

  dl_iterate_phdr(name_object, NULL);
  struct note answer;
  AUTO_FREE char *features = tb__processor_features();
  if (!tb__note_send(tracing->socket, NOTE_HELLO, tracing->introduced_as = getpid(), BUFFERS_VERSION, features, 0) ||
      !tb__note_receive(tracing->socket, &answer, 0) || answer.kind != NOTE_WELCOME || !answer.pid)
    return;
  tracing->recorder = answer.pid;
  tracing->buffers = tb__buffers_attach(tracing->buffers_fd) ? tb__buffers_map(tracing->buffers_fd) : NULL;
  tracing->main_room = tracing->buffers ? tracing->buffers->main_room : 0;
  pthread_atfork(NULL, NULL, tb__tracing_leave);
}
