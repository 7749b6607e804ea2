#include "snapshot/recorder/workplace.h"

#include "snapshot/store/folder.h"
#include "tracer/recorder/buffers_file.h"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>

#define MAIN_BYTES_MAX ((uint64_t)16 << 20)

bool workplace_make_folder(struct run *run) {
  const char *path = run->request->folder;
  return mkdir(path, 0700) == 0 && (run->folder = open(path, O_RDONLY | O_CLOEXEC)) >= 0 &&
         flock(run->folder, LOCK_EX) == 0 && make_recording_folders(run->folder);
}

static void fill_in(struct buffers *buffers, const struct record_request *request) {
  buffers->ending = ENDING_UNSTARTED;
  buffers->wanted_workers = request->workers;
  buffers->checksums = request->checksums;
  buffers->chaos = request->chaos;
  buffers->main_room = smaller(MAIN_BYTES_MAX, request->max_size / 16);
  buffers->digest_room = smaller(DIGEST_PAGE_BYTES, request->max_size / 256);
}

enum status workplace_make_buffers(struct run *run) {
  TRY(buffers_file_make(&run->buffers_fd));
  struct buffers *buffers = tb__buffers_map(run->buffers_fd);
  if (!buffers || (run->news = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) < 0)
    return FAIL(STATUS_MACHINE, "cannot make the trace buffers: %m");
  fill_in(buffers, run->request);
  munmap(buffers, RING_BYTES);
  return STATUS_OK;
}

enum status workplace_clear(struct run *run, struct buffers *buffers) {
  const struct record_request *request = run->request;
  bool expects_snapshots = run->retention->space->expects_snapshots;
  fill_in(memset(buffers, 0, RING_BYTES), request);
  run->state->statistics = (struct statistics){.kind = run->state->statistics.kind};
  tb__close_at(&run->listener);
  tb__close_at(&run->folder);
  folder_remove(AT_FDCWD, request->folder);
  if (!workplace_make_folder(run))
    return FAIL(STATUS_MACHINE, "cannot make %s: %m", request->folder);
  retention_close(run->retention);
  run->retention = retention_open(run->folder, request->max_size, request->keep);
  run->retention->space->expects_snapshots = expects_snapshots;
  return STATUS_OK;
}
