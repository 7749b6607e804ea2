#include "snapshot/builtin/clone_files.h"

#include "tracer/format/buffers.h"
#include "tracer/format/files.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#define TIMEOUT (120 * SECOND)

void clone_files_close(struct clone_files *files) {
  for (size_t i = 0; i < COUNT(files->fds); i++)
    tb__close_at(&files->fds[i]);
}

static enum status await_clone(int line) {
  if (TEMP_FAILURE_RETRY(poll(&(struct pollfd){line, POLLIN}, 1, TIMEOUT / MILLISECOND)) != 1)
    return FAIL(STATUS_MACHINE, "the clone never became ready to be dumped");
  return STATUS_OK;
}

enum status clone_files_receive(int line, struct clone_files *files) {
  struct note note;
  for (size_t i = 0; i < COUNT(files->fds); i++) {
    TRY(await_clone(line));
    if (!tb__note_receive_file(line, &note, 0, &files->fds[i]))
      return FAIL(STATUS_MACHINE, "the clone died before it could be dumped");
    files->ledger = i == CLONE_MAPPINGS ? note.value : files->ledger;
  }
  if (files->fds[CLONE_MAPPINGS] < 0 || files->fds[CLONE_MEMORY] < 0)
    return FAIL(STATUS_MACHINE, "the clone cannot open its own files in /proc, or the recorder has too many open");
  if (tb__read_at(files->fds[CLONE_MEMORY], &files->resume, sizeof files->resume, note.value) != sizeof files->resume)
    return FAIL(STATUS_MACHINE, "the clone's memory cannot be read");
  return STATUS_OK;
}

enum status clone_leave_for_criu(int line) {
  send(line, "", 1, MSG_NOSIGNAL);
  return await_clone(line);
}

enum status clone_files_open(pid_t clone, struct clone_files *files) {
  AUTO_FREE char *path = tb__format("/proc/%d/maps", clone);
  if ((files->fds[CLONE_MAPPINGS] = open(path, O_RDONLY | O_CLOEXEC)) < 0)
    return FAIL(STATUS_MACHINE, "cannot list the clone's files: %m");
  return STATUS_OK;
}
