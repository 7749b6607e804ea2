#include "snapshot/restore.h"

#include "snapshot/clone.h"

#include "snapshot/folder.h"
#include "snapshot/namespace.h"
#include "snapshot/store.h"
#include "tracer/files.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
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

/* For CRIU to inherit. */
static enum status open_stored_copy(int recording, const json_t *file, struct stand_in *stand_in) {
  AUTO_FREE char *name = NULL;
  TRY(store_find(recording, file, &name));
  *stand_in = (struct stand_in){openat(recording, name, O_RDONLY), bytes_from_json(json_object_get(file, "path"))};
  return stand_in->fd < 0 ? FAIL(STATUS_MACHINE, "cannot open %s: %m", name) : STATUS_OK;
}

static enum status restore_inside(const struct restore_request *request, int socket, pid_t *clone) {
  AUTO_FREE struct stand_in *stand_ins = tb__allocate((json_array_size(request->files) + 1) * sizeof *stand_ins);
  for (size_t i = 0, count = 0; i < json_array_size(request->files); i++)
    if (!store_is_in_place(json_array_get(request->files, i)))
      TRY(open_stored_copy(request->recording, json_array_get(request->files, i), &stand_ins[count++]));
  TRY(criu_restore(request->criu, request->images, stand_ins, request->patience, clone));
  folder_remove(request->images, ".");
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

enum status restored_check_and_end(struct restored *restored, int64_t patience) {
  struct pollfd news[] = {{.fd = restored->socket, .events = POLLIN}, {.fd = restored->reports, .events = POLLIN}};
  TEMP_FAILURE_RETRY(poll(news, COUNT(news), (int)(patience / MILLISECOND)));
  enum status status = STATUS_OK;
  if (recv(restored->socket, &(char){0}, 1, MSG_DONTWAIT) != 1)
    status = FAIL(STATUS_MACHINE, "the restored process %s",
                  news[0].revents || news[1].revents ? describe_wait_status(restored_wait(restored)) : "never woke");
  end_child(&restored->keeper);
  tb__close_at(&restored->reports);
  tb__close_at(&restored->socket);
  return status;
}
