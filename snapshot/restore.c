#include "snapshot/restore.h"

#include "snapshot/clone.h"
#include "snapshot/criu.h"
#include "snapshot/namespace.h"
#include "snapshot/process.h"
#include "snapshot/store.h"
#include "tracer/files.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

/* The keeper sends two: the status of the restore, and later the clone's wait status. Each is one atomic write. */
struct report {
  int value;
  char message[2048];
};

static void send_report(int reports, int value, const char *message) {
  struct report report = {.value = value};
  snprintf(report.message, sizeof report.message, "%s", message);
  tb__write_all(reports, &report, sizeof report);
}

static bool read_report(int reports, struct report *report) {
  return TEMP_FAILURE_RETRY(read(reports, report, sizeof *report)) == sizeof *report;
}

/* `folder` is the recording's path. A descriptor from outside this mount namespace cannot be mounted from. */
static enum status mount_stored_copy(int recording, const char *folder, const json_t *file) {
  AUTO_FREE char *name = NULL, *path = bytes_from_json(json_object_get(file, "path"));
  TRY(store_find(recording, file, &name));
  AUTO_FREE char *copy = tb__format("%s/%s", folder, name);
  if (mount(copy, path, NULL, MS_BIND, NULL) != 0)
    return FAIL(STATUS_MACHINE, "cannot put the recorded %s back in its place: %m", path);
  return STATUS_OK;
}

static enum status restore_inside(const struct restore_request *request, int socket, pid_t *clone) {
  AUTO_FREE char *link = tb__format("/proc/self/fd/%d", request->recording), *folder = realpath(link, NULL);
  size_t index;
  json_t *file;
  json_array_foreach(request->files, index, file) {
    if (!store_is_in_place(file))
      TRY(mount_stored_copy(request->recording, folder ? folder : link, file));
  }
  TRY(criu_restore(request->criu, request->images, request->patience, clone));
  if (sigqueue(*clone, CLONE_WAKE_SIGNAL, (union sigval){.sival_int = socket}) != 0)
    return FAIL(STATUS_MACHINE, "cannot wake the restored program: %m");
  return STATUS_OK;
}

static _Noreturn void keep(const struct restore_request *request, enum status status, int socket, int reports) {
  pid_t clone = 0;
  if (status == STATUS_OK)
    status = restore_inside(request, socket, &clone);
  send_report(reports, (int)status, status == STATUS_OK ? "" : tb__failure());
  if (status == STATUS_OK)
    send_report(reports, reap(clone), "");
  _exit(0);
}

enum status restore_clone(const struct restore_request *request, struct restored *restored) {
  int sockets[2] = {-1, -1}, pipe_ends[2] = {-1, -1};
  bool made = socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets) == 0 && pipe2(pipe_ends, O_CLOEXEC) == 0;
  AUTO_CLOSE int ours = sockets[0], theirs = sockets[1], reports = pipe_ends[0], reporter = pipe_ends[1];
  if (!made)
    return FAIL(STATUS_MACHINE, "cannot make a socket: %m");
  pid_t keeper;
  enum status status = namespace_fork(&keeper);
  if (keeper == 0)
    keep(request, status, theirs, reporter);
  tb__close_at(&reporter);

  struct report report;
  if (status == STATUS_OK && !read_report(reports, &report))
    status = FAIL(STATUS_MACHINE, "the restore was killed");
  else if (status == STATUS_OK && report.value != STATUS_OK)
    status = FAIL((enum status)report.value, "%s", report.message);
  if (status != STATUS_OK) {
    end_child(&keeper);
    return status;
  }
  *restored = (struct restored){.keeper = keeper, .reports = take_fd(&reports), .socket = take_fd(&ours)};
  return STATUS_OK;
}

int restored_wait(const struct restored *restored) {
  struct report report;
  return read_report(restored->reports, &report) ? report.value : W_EXITCODE(0, SIGKILL);
}
