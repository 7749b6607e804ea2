#include "snapshot/recording/recording.h"

#include "snapshot/recording/unpack.h"
#include "snapshot/store/layout.h"
#include "snapshot/store/snapshot.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

/* To open a recording starts again if the recorder changes it meanwhile. */
#define OPEN_TRIES 1000

static enum status unpack_for_now(struct recording *recording) {
  TRY(temporary_make_anywhere(&recording->unpacked));
  return unpack_into(recording->path, recording->unpacked.path, UNPACK_BYTES_DEFAULT);
}

static enum status open_folder(struct recording *recording) {
  struct stat info;
  if (stat(recording->path, &info) == 0 && !S_ISDIR(info.st_mode))
    TRY(unpack_for_now(recording));
  const char *path = recording->unpacked.path ? recording->unpacked.path : recording->path;
  if ((recording->folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0)
    return FAIL(STATUS_USAGE, "cannot open the recording %s: %m", recording->path);
  return STATUS_OK;
}

static enum status read_manifest(struct recording *recording, bool live) {
  if (live && faccessat(recording->folder, MANIFEST_NAME, F_OK, 0) != 0)
    return FAIL(STATUS_USAGE, "%s is only just being made; try again in a moment", recording->path);
  enum status status = manifest_read(recording->folder, &recording->manifest, &recording->manifest_damage);
  if (status != STATUS_OK && faccessat(recording->folder, TRACE_FOLDER, F_OK, 0) != 0 &&
      faccessat(recording->folder, FILES_FOLDER, F_OK, 0) != 0)
    return FAIL(STATUS_USAGE, "%s is not a recording: it has no trace; `turnback record` makes one", recording->path);
  return status;
}

static uint64_t snapshot_after(const struct contents *contents, uint64_t turn) {
  for (size_t i = 0; i < contents->snapshot_count; i++)
    if (contents->snapshots[i] > turn)
      return contents->snapshots[i];
  return 0;
}

/* A gap lasts until the next snapshot. The last span is left open-ended, unless a gap follows it. */
static void find_spans(struct recording *recording) {
  const struct contents *contents = &recording->contents;
  uint64_t first = contents->snapshot_count && contents->segments[0] != 1 ? contents->snapshots[0] : 1;
  struct span span = {first, UINT64_MAX - 1};
  struct gap gap;
  for (size_t i = 0; first && (gap = manifest_gap(recording->manifest, i)).reason; i++) {
    if (gap.turn < first)
      continue;
    span = (struct span){first, gap.turn - 1, gap};
    if (gap.turn > first)
      *APPEND(recording->spans, recording->span_count) = span;
    first = snapshot_after(contents, gap.turn);
  }
  if (first || !recording->span_count)
    *APPEND(recording->spans, recording->span_count) = first ? (struct span){first, UINT64_MAX - 1} : span;
}

static void keep_within_spans(const struct recording *recording, uint64_t *turns, size_t *count) {
  size_t kept = 0;
  for (size_t i = 0; i < *count; i++) {
    const struct span *span = recording_span(recording, turns[i]);
    if (turns[i] >= span->first_turn && (turns[i] <= span->last_turn || turns[i] == span->first_turn))
      turns[kept++] = turns[i];
  }
  *count = kept;
}

/* Retention goes from the oldest epoch on, and stops at one that is locked. False if this one has just gone. */
static bool pin(struct recording *recording, uint64_t turn) {
  AUTO_FREE char *path = tb__format(SEGMENT_PATH, turn);
  AUTO_CLOSE int earlier = recording->pin;
  struct stat info;
  recording->pin = openat(recording->folder, path, O_RDONLY | O_CLOEXEC);
  return TEMP_FAILURE_RETRY(flock(recording->pin, LOCK_SH)) == 0 && fstat(recording->pin, &info) == 0 && info.st_nlink;
}

static enum status find_last_turn(struct recording *recording) {
  struct contents *contents = &recording->contents;
  keep_within_spans(recording, contents->segments, &contents->segment_count);
  keep_within_spans(recording, contents->snapshots, &contents->snapshot_count);
  struct span *span = &recording->spans[recording->span_count - 1];
  struct segment_summary summary = {0};
  size_t count = contents->segment_count;
  enum status status = count ? recording_check_segment(recording, count - 1, &summary, NULL, NULL) : STATUS_OK;
  if (status == STATUS_MACHINE)
    return status;
  if (status != STATUS_OK)
    recording->end_damage = tb__format("%s", tb__failure());
  span->last_turn = (count ? contents->segments[count - 1] : span->first_turn) + summary.turns - 1;
  if (span->last_turn < span->first_turn && recording->span_count > 1 && !recording->end_damage) {
    recording->span_count--; /* the gap is not closed until a turn follows */
    return find_last_turn(recording);
  }
  if (!summary.last.time && count > 1) /* it has no mark yet */
    recording_check_segment(recording, count - 2, &summary, NULL, NULL);
  recording->first_turn = recording->spans[0].first_turn;
  recording->last_turn = span->last_turn;
  recording->last_mark = summary.last;
  return STATUS_OK;
}

static void find_outcome(struct recording *recording, bool live) {
  bool ended = manifest_ending(recording->manifest, &recording->wait_status);
  struct span *last = &recording->spans[recording->span_count - 1];
  if (!ended && !live && !last->gap.reason)
    last->gap = (struct gap){last->last_turn + 1, recording->last_mark.time, RECORDER_KILLED};
  recording->cut = ended || !live ? last->gap.reason : NULL;
  if (!ended || recording->cut)
    recording->outcome = recording->cut ? OUTCOME_CUT : OUTCOME_RUNNING;
  else if (recording->last_mark.blame == BLAME_CHECK)
    recording->outcome = OUTCOME_CHECK;
  else
    recording->outcome = WIFSIGNALED(recording->wait_status) ? OUTCOME_SIGNAL : OUTCOME_EXIT;
  if (ended && !recording->cut && !recording->end_damage && recording->last_mark.kind != MARK_ENDED)
    recording->end_damage = tb__format(
        DAMAGED "the end of its trace is missing, from " SEGMENT_PATH,
        recording->contents.segment_count ? recording->contents.segments[recording->contents.segment_count - 1] : 1);
}

static void forget_reading(struct recording *recording) {
  tb__close_at(&recording->pin);
  json_decref(recording->manifest);
  contents_free(&recording->contents);
  free(recording->spans);
  free(recording->manifest_damage);
  free(recording->end_damage);
  *recording = (struct recording){recording->path,     recording->folder,   -1,
                                  recording->unpacked, recording->unpinned, recording->is_outline};
}

static bool manifest_has_changed(const struct recording *recording) {
  json_auto_t *present = NULL;
  AUTO_FREE char *damage = NULL;
  return manifest_read(recording->folder, &present, &damage) == STATUS_OK && !json_equal(present, recording->manifest);
}

/* The order matters while it grows: the lock is held until after the last manifest, and an ending is noted only after
 * the trace that it speaks of. The shared lock, once had, keeps --rotate from removing the recording. */
static enum status read_once(struct recording *recording, bool *steady) {
  bool live = flock(recording->folder, LOCK_SH | LOCK_NB) != 0 && errno == EWOULDBLOCK;
  TRY(read_manifest(recording, live));
  recording->contents = manifest_contents(recording->manifest, recording->folder);
  find_spans(recording);
  if ((*steady = recording->is_outline)) {
    recording->first_turn = recording->spans[0].first_turn;
    return STATUS_OK;
  }
  uint64_t first = recording->spans[0].first_turn;
  bool only_just_begun = first == 1 && (!recording->contents.segment_count || recording->spans[0].last_turn == 0);
  bool pinned = !live || recording->unpinned || only_just_begun || pin(recording, first);
  TRY(find_last_turn(recording));
  find_outcome(recording, live);
  *steady = pinned && !(live && manifest_has_changed(recording));
  return STATUS_OK;
}

static enum status open_as(struct recording *recording, const char *path, bool unpinned, bool is_outline) {
  *recording =
      (struct recording){.path = path, .folder = -1, .pin = -1, .unpinned = unpinned, .is_outline = is_outline};
  TRY(open_folder(recording));
  bool steady = false;
  for (int tries = 0; !steady && tries < OPEN_TRIES; tries++) {
    forget_reading(recording);
    TRY(read_once(recording, &steady));
  }
  if (!is_outline && recording->contents.segment_count && recording->contents.segments[0] != recording->first_turn)
    return FAIL(STATUS_DAMAGED, DAMAGED "the start of its trace is missing");
  return steady ? STATUS_OK : FAIL(STATUS_MACHINE, "%s changes too fast to be read", path);
}

enum status recording_open(struct recording *recording, const char *path) {
  return open_as(recording, path, false, false);
}

enum status recording_open_unpinned(struct recording *recording, const char *path) {
  return open_as(recording, path, true, false);
}

enum status recording_open_outline(struct recording *recording, const char *path) {
  return open_as(recording, path, true, true);
}

void recording_close(struct recording *recording) {
  forget_reading(recording);
  tb__close_at(&recording->folder);
  temporary_remove(&recording->unpacked);
}

void recording_release_before(struct recording *recording, uint64_t turn) {
  uint64_t kept = recording->pin >= 0 ? recording_tried_snapshot_before(recording, turn) : 0;
  if (kept)
    pin(recording, kept);
}

const struct span *recording_span(const struct recording *recording, uint64_t turn) {
  const struct span *span = &recording->spans[recording->span_count - 1];
  while (span > recording->spans && span->first_turn > turn)
    span--;
  return span;
}

const struct span *recording_next_span(const struct recording *recording, uint64_t turn) {
  const struct span *next = recording_span(recording, turn) + 1;
  return next < recording->spans + recording->span_count ? next : NULL;
}

int64_t recording_span_time(const struct recording *recording, const struct span *span) {
  struct snapshot snapshot = {0};
  if (span->first_turn == 1)
    return (int64_t)json_count(recording->manifest, "started");
  snapshot_describe(recording->folder, span->first_turn, &snapshot);
  return snapshot.time;
}

uint64_t recording_snapshot_before(const struct recording *recording, uint64_t turn) {
  size_t count = recording->contents.snapshot_count;
  while (count && recording->contents.snapshots[count - 1] > turn)
    count--;
  return count ? recording->contents.snapshots[count - 1] : 0;
}

uint64_t recording_tried_snapshot_before(const struct recording *recording, uint64_t turn) {
  uint64_t found = recording_snapshot_before(recording, turn);
  for (struct snapshot snapshot; found > 1 && recording_can_spare_snapshot(recording, found) &&
                                 snapshot_describe(recording->folder, found, &snapshot) == STATUS_OK &&
                                 snapshot.is_untried;)
    found = recording_snapshot_before(recording, found - 1);
  return found;
}

void recording_forget_snapshots(struct recording *recording, uint64_t first, uint64_t last) {
  struct contents *contents = &recording->contents;
  size_t kept = 0;
  for (size_t i = 0; i < contents->snapshot_count; i++)
    if (contents->snapshots[i] < first || contents->snapshots[i] > last)
      contents->snapshots[kept++] = contents->snapshots[i];
  contents->snapshot_count = kept;
}

/* 0 unless a guest has ended in the handler of a fault that is retained. */
static uint64_t fault_turn(const struct recording *recording) {
  uint64_t turn = json_count(recording->manifest, "fault");
  return recording->outcome <= OUTCOME_SIGNAL && turn >= recording_span(recording, UINT64_MAX)->first_turn &&
                 turn <= recording->last_turn
             ? turn
             : 0;
}

uint64_t recording_crash_turn(const struct recording *recording) {
  return fault_turn(recording) ? fault_turn(recording) : recording->last_turn;
}

bool recording_has_backtrace(const struct recording *recording, uint64_t turn) {
  return turn == fault_turn(recording) || (turn == recording->last_turn && is_fatal(recording->last_mark.blame));
}

bool recording_crashed(const struct recording *recording) {
  bool exited_in_turn =
      recording->outcome == OUTCOME_EXIT && (recording->last_mark.unfinished_count || fault_turn(recording));
  return recording_has_turns(recording) && !recording->end_damage &&
         (recording->outcome == OUTCOME_SIGNAL || recording->outcome == OUTCOME_CHECK ||
          (exited_in_turn && recording->wait_status != 0) || *recording_failure(recording));
}

enum status recording_check_segment(const struct recording *recording, size_t index, struct segment_summary *summary,
                                    void (*visit)(void *context, const struct mark *mark), void *context) {
  const struct contents *contents = &recording->contents;
  uint64_t turn = contents->segments[index],
           next = index + 1 < contents->segment_count ? contents->segments[index + 1] : 0;
  const struct span *span = recording_span(recording, turn);
  struct segment segment;
  enum status status = tb__segment_open(&segment, recording->folder, turn, summary, visit, context);
  uint64_t end = turn + summary->turns;
  bool ends_well = next && next <= span->last_turn ? end == next && summary->last.kind == MARK_SEALED
                                                   : !span->gap.reason || end == span->gap.turn;
  if (status == STATUS_OK && !ends_well)
    status = tb__segment_damaged(&segment, summary->last.kind == MARK_SEALED ? "is not followed by the next segment"
                                                                             : "ends early");
  tb__segment_close(&segment);
  return status;
}

char *recording_program(const struct recording *recording) {
  return bytes_from_json(json_object_get(json_array_get(json_object_get(recording->manifest, "files"), 0), "path"));
}
