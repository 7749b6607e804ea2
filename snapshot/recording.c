#include "snapshot/recording.h"

#include "snapshot/folder.h"
#include "snapshot/manifest.h"
#include "snapshot/snapshot.h"
#include "snapshot/store.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/wait.h>
#include <unistd.h>

static enum status scan_one(const struct recording *recording, size_t index, struct segment_summary *summary,
                            void (*visit)(void *context, const struct mark *mark), void *context) {
  struct segment segment;
  enum status status = tb__segment_open(&segment, recording->folder, recording->segments[index]);
  if (status == STATUS_OK)
    status = tb__segment_scan(&segment, summary, visit, context);
  tb__segment_close(&segment);
  return status;
}

static enum status open_folder(struct recording *recording, bool *locked) {
  if ((recording->folder = open(recording->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0)
    return errno == ENOTDIR ? FAIL(STATUS_USAGE, "%s is not a recording: that is a folder, as `turnback record` makes",
                                   recording->path)
                            : FAIL(STATUS_USAGE, "cannot open the recording %s: %m", recording->path);
  *locked = flock(recording->folder, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK;
  flock(recording->folder, LOCK_UN);
  if (faccessat(recording->folder, MANIFEST_NAME, F_OK, 0) != 0 && *locked)
    return FAIL(STATUS_USAGE, "%s is only just being made; try again in a moment", recording->path);
  return STATUS_OK;
}

static enum status find_last_turn(struct recording *recording) {
  size_t last = recording->segment_count - 1;
  struct segment_summary summary;
  TRY(scan_one(recording, last, &summary, NULL, NULL));
  recording->first_turn = recording->segments[0];
  recording->last_turn = recording->segments[last] + summary.turns - 1;
  if (!summary.last.time && last > 0) /* it has no mark yet */
    TRY(scan_one(recording, last - 1, &summary, NULL, NULL));
  recording->last_mark = summary.last;
  return STATUS_OK;
}

static enum status find_outcome(struct recording *recording, bool locked) {
  bool ended = manifest_ending(recording->manifest, &recording->wait_status, &recording->cut);
  if (!ended && !locked)
    recording->cut = "the recorder was killed";
  if (!ended || recording->cut)
    recording->outcome = recording->cut ? OUTCOME_CUT : OUTCOME_RUNNING;
  else if (recording->last_mark.kind != MARK_ENDED)
    return FAIL(STATUS_DAMAGED, "the recording is damaged: the end of its trace is missing");
  else if (recording->last_mark.blame == BLAME_CHECK)
    recording->outcome = OUTCOME_CHECK;
  else
    recording->outcome = WIFSIGNALED(recording->wait_status) ? OUTCOME_SIGNAL : OUTCOME_EXIT;
  return STATUS_OK;
}

/* The order of these reads matters while it grows: the manifest and a snapshot are written after the trace that they
 * speak of, and the lock is held until after the manifest. */
enum status recording_open(struct recording *recording, const char *path) {
  *recording = (struct recording){.path = path};
  bool locked;
  TRY(open_folder(recording, &locked));
  enum status status = document_read(recording->folder, MANIFEST_NAME, &recording->manifest);
  recording->snapshots = folder_turns(recording->folder, SNAPSHOTS_FOLDER, "", &recording->snapshot_count);
  recording->segments = folder_turns(recording->folder, TRACE_FOLDER, ".segment", &recording->segment_count);
  if (status != STATUS_OK && !recording->segment_count && faccessat(recording->folder, FILES_FOLDER, F_OK, 0) != 0)
    return FAIL(STATUS_USAGE, "%s is not a recording: it has no trace; `turnback record` makes one", path);
  TRY(status);
  if (!recording->segment_count || recording->segments[0] != 1)
    return FAIL(STATUS_DAMAGED, "the recording is damaged: the start of its trace is missing");
  TRY(find_last_turn(recording));
  return find_outcome(recording, locked);
}

void recording_close(struct recording *recording) {
  tb__close_at(&recording->folder);
  json_decref(recording->manifest);
  free(recording->segments);
  free(recording->snapshots);
}

uint64_t recording_snapshot_before(const struct recording *recording, uint64_t turn) {
  size_t count = recording->snapshot_count;
  while (count && recording->snapshots[count - 1] > turn)
    count--;
  return count ? recording->snapshots[count - 1] : 0;
}

bool recording_crashed(const struct recording *recording) {
  bool exited_in_turn = recording->outcome == OUTCOME_EXIT && recording->last_mark.unfinished_count;
  return recording->last_turn && (recording->outcome == OUTCOME_SIGNAL || recording->outcome == OUTCOME_CHECK ||
                                  (exited_in_turn && recording->wait_status != 0));
}

enum status recording_scan(const struct recording *recording, struct segment_summary *total,
                           void (*visit)(void *context, const struct mark *mark), void *context) {
  *total = (struct segment_summary){0};
  for (size_t i = 0; i < recording->segment_count; i++) {
    struct segment_summary summary;
    if (recording->segments[i] != recording->first_turn + total->turns)
      return FAIL(STATUS_DAMAGED, "the recording is damaged: the trace from turn %" PRIu64 " is missing",
                  recording->first_turn + total->turns);
    TRY(scan_one(recording, i, &summary, visit, context));
    total->turns += summary.turns;
    total->data_bytes += summary.data_bytes;
    total->other_bytes += summary.other_bytes;
  }
  return STATUS_OK;
}

char *recording_program(const struct recording *recording) {
  return bytes_from_json(json_object_get(json_array_get(json_object_get(recording->manifest, "files"), 0), "path"));
}
