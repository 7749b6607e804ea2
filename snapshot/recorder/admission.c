#include "snapshot/recorder/admission.h"

#include "snapshot/recorder/request_socket.h"
#include "snapshot/recorder/snapshotter.h"
#include "snapshot/recording/history.h"

#include <inttypes.h>
#include <sys/socket.h>

void introduction_add(struct introduction *introduction, const struct note *note) {
  introduction->is_guest |= strcmp(basename(note->text), GUEST_LIBRARY_NAME) == 0;
  if (note->value)
    introduction->loader = (int)json_array_size(introduction->libraries);
  json_array_append_new(introduction->libraries, bytes_to_json(note->text));
}

static enum status write_manifest(struct run *run, const struct introduction *introduction) {
  struct space *space = run->retention->space;
  json_auto_t *manifest = NULL;
  enum status status = manifest_describe(run->folder, space, introduction, &manifest);
  if (space->overhead + space->files > space->limit / 8 * 7)
    return FAIL(STATUS_MACHINE,
                "--max-size is too small for the program and its libraries; give it at least %" PRIu64 "M",
                space_mebibytes_needed(space));
  TRY(status);
  space_recount_store(space, run->folder);
  history_set_bounds(manifest, run->request->max_size, run->request->keep);
  run->listener = request_socket_listen(manifest);
  return manifest_write(run->folder, manifest, false);
}

static void plan_snapshots(const struct run *run, struct buffers *buffers) {
  struct space *space = run->retention->space;
  if (run->format == 1 && space->expects_snapshots && !run->criu.path) {
    run->request->observer->warn(NO_SNAPSHOTS "CRIU does not work here, and the program's Turnback library is too old "
                                              "for the built-in kind. To fix that, link the program again");
    space->expects_snapshots = false;
  }
  if (run->format == 1 || !space->expects_snapshots)
    return;
  buffers->clones_for_criu = run->criu.path != NULL;
  /* The program knows nothing of the patterns, and must copy no file that they exclude. */
  buffers->start_copy_bytes = run->request->used_files.excluded ? 0 : run->request->used_files.limit;
  buffers->snapshots_start = true;
  buffers->request = REQUEST_TAKEN; /* that snapshot comes unasked */
}

enum status admit(struct run *run, struct buffers *buffers, struct introduction *introduction,
                  const struct note *hello) {
  if (hello->pid != run->program)
    return FAIL(STATUS_USAGE, "%s started the program as a child, but must `exec` it", run->request->argv[0]);
  if (hello->value < 1 || hello->value > BUFFERS_VERSION)
    return FAIL(STATUS_USAGE, "the program's Turnback library is newer than this command");
  if (hello->value == 1 && tb__buffers_segment())
    return FAIL(STATUS_MACHINE,
                "the program's Turnback library needs a limit on file size (ulimit -f) of at least %zuM",
                tb__buffers_file_size() >> 20);
  if (introduction->is_guest && !run->retention->space->expects_snapshots)
    return FAIL(STATUS_MACHINE, GUEST_NEEDS_SNAPSHOTS);
  run->is_guest = introduction->is_guest;
  run->format = introduction->format = (unsigned)hello->value;
  introduction->program = hello->pid;
  introduction->features = hello->text;
  TRY(write_manifest(run, introduction));
  plan_snapshots(run, buffers);
  return STATUS_OK;
}

void answer_hello(const struct run *run, bool welcome) {
  tb__note_send(run->socket, NOTE_WELCOME, welcome ? run->parent : 0, 0, NULL, MSG_DONTWAIT);
}
