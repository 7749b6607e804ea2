#include "snapshot/recorder/record.h"

#include "snapshot/image/probe.h"
#include "snapshot/image/restore.h"
#include "snapshot/recorder/guardian.h"
#include "snapshot/recorder/metrics.h"
#include "snapshot/recorder/rotation.h"
#include "snapshot/recorder/snapshotter.h"
#include "snapshot/recorder/workplace.h"
#include "snapshot/store/folder.h"
#include "snapshot/system/program.h"
#include "tracer/recorder/buffers_file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* A full disk is no reason not to run the service. */
static enum status unless_disk_is_full(const char *folder) {
  return errno == ENOSPC || errno == EDQUOT ? STATUS_OK : FAIL(STATUS_USAGE, "cannot make %s: %m", folder);
}

/* Returns whether there are to be any. The built-in kind gets no test of its own, since each snapshot has one. */
static bool choose_snapshots(struct run *run) {
  if (!run->request->snapshot_period)
    return false;
  if (probe_criu(&run->criu) == STATUS_OK)
    return true;
  run->state->statistics.kind = KIND_BUILTIN;
  if (kind_is_allowed(KIND_BUILTIN) && probe_builtin_quickly() == STATUS_OK)
    return true;
  run->request->observer->warn(NO_SNAPSHOTS "%s", tb__failure());
  return false;
}

static enum status record_into_folder(struct run *run, const char *path, struct record_result *result) {
  const struct record_request *request = run->request;
  bool takes_snapshots = choose_snapshots(run), has_folder = workplace_make_folder(run);
  if (!has_folder)
    TRY(unless_disk_is_full(request->folder));
  if (!takes_snapshots && run->is_script) /* its interpreter cannot be a guest, but may go on to a linked program */
    run->preload = NULL;
  int error = errno;
  run->retention = retention_open(run->folder, request->max_size, request->keep);
  run->retention->space->expects_snapshots = takes_snapshots;
  metrics_write(run);
  errno = error;
  enum status refusal =
      has_folder ? workplace_make_buffers(run) : FAIL(STATUS_MACHINE, "cannot make %s: %m", request->folder);
  enum status status = guard_program(run, path, refusal, result);
  retention_close(run->retention);
  return status;
}

enum status record_program(const struct record_request *request, struct record_result *result) {
  AUTO_FREE char *path = NULL, *preload = NULL;
  bool is_script = false;
  sigset_t write_errors, usual; /* which are not to be deaths */
  sigemptyset(&write_errors);
  sigaddset(&write_errors, SIGPIPE);
  sigaddset(&write_errors, SIGXFSZ);
  sigprocmask(SIG_BLOCK, &write_errors, &usual);
  TRY(program_find_any(request->argv[0], &path, &preload, &is_script));
  if (preload && !is_script && !request->snapshot_period)
    return FAIL(STATUS_USAGE, GUEST_NEEDS_SNAPSHOTS);
  TRY(metrics_check(request->metrics));
  if (request->rotate)
    rotate_recordings(request->folder, request->rotate, request->observer);
  /* Refuse before the check of CRIU, but make the folder after it, so that Ctrl-C meanwhile leaves nothing. */
  TRY(path_is_free(request->folder));
  if (mkdir(request->folder, 0700) != 0 || rmdir(request->folder) != 0)
    TRY(unless_disk_is_full(request->folder));

  struct run run = {request,
                    .folder = -1,
                    .socket = -1,
                    .buffers_fd = -1,
                    .listener = -1,
                    .news = -1,
                    .lifeline = {-1, -1},
                    .mask = usual,
                    .preload = preload,
                    .is_script = is_script,
                    .parent = getpid(),
                    .criu.cache = -1,
                    .state = tb__allocate_shared(sizeof *run.state)};
  *result = (struct record_result){0};
  enum status status = record_into_folder(&run, path, result);
  if (!result->recorded && run.folder >= 0)
    folder_remove(AT_FDCWD, request->folder);
  tb__close_at(&run.folder);
  tb__close_at(&run.socket);
  tb__close_at(&run.listener);
  tb__close_at(&run.news);
  buffers_file_close(&run.buffers_fd);
  criu_close(&run.criu);
  munmap(run.state, sizeof *run.state);
  return status;
}
