#include "timetravel/explore/branch.h"

#include "replay/state/merge.h"
#include "snapshot/store/file_store.h"
#include "snapshot/store/folder.h"
#include "snapshot/store/layout.h"
#include "snapshot/store/snapshot.h"
#include "tracer/format/files.h"
#include "tracer/recorder/encoder.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#define NUMBERED_TRIES 10000

struct branching {
  struct sink sink;
  int file; /* that the sink writes to */
  bool failed;
  const struct recording *parent;
  const struct result_of_run *result;
  const struct scenario *scenario;
  uint64_t turn;
  int folder;
  const char *parents_path; /* for symbolic links; otherwise NULL */
  struct contents contents;
};

/* A `size` below 0 means all of it. Leaves the copy open. */
static enum status copy_file(struct branching *branching, const char *path, off_t size) {
  struct stat info;
  AUTO_CLOSE int source = openat(branching->parent->folder, path, O_RDONLY | O_CLOEXEC);
  if (source < 0 || fstat(source, &info) != 0)
    return tb__cannot_read(path);
  tb__close_at(&branching->file);
  branching->file = openat(branching->folder, path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, info.st_mode & 0700);
  for (off_t left = size < 0 ? info.st_size : size, sent; left; left -= sent)
    if ((sent = sendfile(branching->file, source, NULL, (size_t)left)) <= 0)
      return FAIL(STATUS_MACHINE, "cannot copy %s into the branch: %m", path);
  return STATUS_OK;
}

static enum status share_file(struct branching *branching, const char *format, uint64_t number, const char *name) {
  AUTO_FREE char *path = name ? tb__format(format, name) : tb__format(format, number);
  AUTO_FREE char *target = branching->parents_path ? tb__format("%s/%s", branching->parents_path, path) : NULL;
  if (target ? symlinkat(target, branching->folder, path) == 0
             : linkat(branching->parent->folder, path, branching->folder, path, AT_SYMLINK_FOLLOW) == 0)
    return STATUS_OK;
  return copy_file(branching, path, -1);
}

static enum status share_snapshots(struct branching *branching, struct page_uses *pages, json_t *files) {
  const struct contents *parents = &branching->parent->contents;
  for (size_t i = 0; i < parents->snapshot_count && parents->snapshots[i] <= branching->turn; i++) {
    uint64_t turn = parents->snapshots[i];
    enum status status = snapshot_add_needs(branching->parent->folder, turn, pages, files);
    if (status == STATUS_DAMAGED && recording_can_spare_snapshot(branching->parent, turn))
      continue;
    TRY(status);
    *APPEND(branching->contents.snapshots, branching->contents.snapshot_count) = turn;
    TRY(share_file(branching, SNAPSHOT_PATH, turn, NULL));
    TRY(share_file(branching, PAGE_LIST_PATH, turn, NULL));
  }
  return STATUS_OK;
}

static enum status share_stores(struct branching *branching) {
  json_auto_t *files = json_object();
  struct page_uses pages = {0};
  store_add_needs(branching->parent->manifest, files);
  enum status status = share_snapshots(branching, &pages, files);
  AUTO_FREE struct bundle_use *uses = pages.bundles;
  TRY(status);
  for (size_t i = 0; i < pages.count; i++)
    TRY(share_file(branching, BUNDLE_PATH, uses[i].number, NULL));
  for (void *at = json_object_iter(files); at; at = json_object_iter_next(files, at)) {
    if (strchr(json_object_iter_key(at), '/'))
      return FAIL(STATUS_DAMAGED, DAMAGED "it names a file outside its store");
    TRY(share_file(branching, FILES_FOLDER "/%s", 0, json_object_iter_key(at)));
  }
  return STATUS_OK;
}

static void begin_segment(struct sink *sink, uint64_t first_turn) {
  struct branching *branching = (struct branching *)sink;
  AUTO_FREE char *path = tb__format(SEGMENT_PATH, first_turn);
  tb__close_at(&branching->file);
  branching->file = openat(branching->folder, path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
}

static void write_bytes(struct sink *sink, const void *bytes, size_t size, uint64_t next_turn) {
  (void)next_turn;
  struct branching *branching = (struct branching *)sink;
  branching->failed |= !tb__write_all(branching->file, bytes, size);
}

static void abandon_segment(struct sink *sink, const char *reason) {
  (void)reason;
  ((struct branching *)sink)->failed = true;
}

struct cut {
  uint64_t turns;
  struct segment_summary summary;
  struct mark mark; /* the first with that many */
  off_t end;
};

static void find_cut(void *context, const struct mark *mark) {
  struct cut *cut = context;
  if (cut->end || mark->kind == MARK_TIME || mark_turns(mark) < cut->turns)
    return;
  cut->mark = *mark;
  cut->end = cut->summary.end;
}

static enum status count_by_worker(struct merge *merge, uint64_t turns, uint64_t *counts) {
  for (struct recorded_turn turn; turns; turns--) {
    TRY(tb__merge_next(merge, &turn));
    counts[turn.worker]++;
    for (struct entry step = {0}; step.kind != ENTRY_SENT;)
      TRY(tb__merge_step(merge, &step));
  }
  return STATUS_OK;
}

/* The segment in which the branch begins is copied, and sealed after as many of each worker's turns as came before. */
static enum status cut_segment(struct branching *branching, struct encoder *encoder, size_t index) {
  uint64_t first_turn = branching->parent->contents.segments[index];
  AUTO_FREE char *path = tb__format(SEGMENT_PATH, first_turn);
  struct cut cut = {branching->turn - first_turn};
  TRY(recording_check_segment(branching->parent, index, &cut.summary, find_cut, &cut));
  struct mark sealed = {MARK_SEALED,
                        cut.mark.time,
                        cut.mark.time,
                        branching->turn - 1,
                        cut.mark.longest_turn,
                        cut.mark.workers,
                        .monotonic = cut.mark.monotonic};
  struct merge merge;
  enum status status = tb__merge_open(&merge, branching->parent->folder, first_turn);
  status = status == STATUS_OK ? count_by_worker(&merge, cut.turns, sealed.counts) : status;
  tb__merge_close(&merge);
  TRY(status);
  TRY(copy_file(branching, path, cut.end));
  encoder->first_turn = first_turn;
  encoder->size = cut.end;
  encoder_mark(encoder, &sealed);
  return STATUS_OK;
}

static bool has_ended(const struct result_of_run *result) {
  return result->verdict == VERDICT_PASSED || (is_failure(result->verdict) && !breaks_property(result->verdict));
}

static struct mark last_mark(const struct branching *branching) {
  const struct result_of_run *result = branching->result;
  const struct mark *parents = &branching->parent->last_mark;
  bool in_turn = result->flags & VERDICT_IN_TURN;
  struct mark mark = {.kind = has_ended(result) ? MARK_ENDED : MARK_FIRM,
                      .longest_turn = parents->longest_turn,
                      .workers = 1,
                      .counts = {result->turns - (in_turn && !has_ended(result))},
                      .ending = result->ending,
                      .unfinished_count = in_turn && has_ended(result),
                      .monotonic = result->monotonic};
  mark.since = mark.time = result->wall;
  mark.turns_begun = branching->turn - 1 + mark.counts[0];
  if (mark.unfinished_count)
    mark.blame = result->verdict == VERDICT_CHECK  ? BLAME_CHECK
                 : result->verdict == VERDICT_HUNG ? BLAME_HANG
                 : result->flags & VERDICT_IN_CALL ? BLAME_CALL
                                                   : BLAME_TURN;
  memcpy(mark.actor, result->actor, sizeof mark.actor);
  memcpy(mark.message, result->message, sizeof mark.message);
  return mark;
}

static enum status write_trace(struct branching *branching, struct encoder *encoder) {
  const struct contents *parents = &branching->parent->contents;
  for (size_t i = 0; i < parents->segment_count && parents->segments[i] < branching->turn; i++) {
    uint64_t turn = *APPEND(branching->contents.segments, branching->contents.segment_count) = parents->segments[i];
    bool whole = i + 1 < parents->segment_count && parents->segments[i + 1] <= branching->turn;
    TRY(whole ? share_file(branching, SEGMENT_PATH, turn, NULL) : cut_segment(branching, encoder, i));
  }
  struct mark mark = last_mark(branching);
  encoder_begin(encoder, *APPEND(branching->contents.segments, branching->contents.segment_count) = branching->turn);
  for (enum stream stream = 0; stream < STREAMS; stream++)
    encoder_append(encoder, 0, stream, branching->result->streams[stream].data,
                   branching->result->streams[stream].size);
  encoder_mark(encoder, &mark);
  return branching->failed ? FAIL(STATUS_MACHINE, "cannot write the branch's trace: %m") : STATUS_OK;
}

static json_t *describe_branch(const struct branching *branching, const char *words) {
  const struct result_of_run *result = branching->result;
  const struct scenario *scenario = branching->scenario;
  const json_t *earlier = json_object_get(branching->parent->manifest, "branch");
  AUTO_FREE char *parent = realpath(branching->parent->path, NULL);
  uint64_t first_turn = earlier ? smaller(json_count(earlier, "first_turn"), branching->turn) : branching->turn;
  return json_pack("{sosIsIsssbso*so*so*sbsO*}", "parent", text_to_json(parent ? parent : branching->parent->path),
                   "turn", (json_int_t)branching->turn, "first_turn", (json_int_t)first_turn, "strategy",
                   strategy_name(result->plan.strategy), "finished_main", (result->flags & VERDICT_IN_TAIL) != 0,
                   "failure", is_failure(result->verdict) ? text_to_json(words) : NULL, "always",
                   scenario->always.size ? text_to_json(scenario->always.text) : NULL, "eventually",
                   scenario->eventually.size ? text_to_json(scenario->eventually.text) : NULL, "shrunk",
                   (result->flags & VERDICT_SHRUNK) != 0, "story", result->story);
}

static enum status write_manifest(const struct branching *branching) {
  const struct result_of_run *result = branching->result;
  json_auto_t *manifest = json_deep_copy(branching->parent->manifest);
  AUTO_FREE char *words = result_in_words(result, branching->scenario, false);
  AUTO_FREE char *reason =
      tb__format("%s%s", result->verdict == VERDICT_LEFT ? "the run left its parent: " : "", words);
  json_object_del(manifest, "ending");
  json_object_del(manifest, "hotline");
  json_object_del(manifest, "fault");
  json_object_set_new(manifest, "branch", describe_branch(branching, words));
  manifest_drop_gaps(manifest, branching->turn, UINT64_MAX);
  if (has_ended(result))
    manifest_set_ending(manifest, result->wait_status);
  else
    manifest_add_gap(manifest, (struct gap){last_mark(branching).turns_begun + 1, result->wall, reason});
  manifest_set_contents(manifest, &branching->contents);
  return manifest_write(branching->folder, manifest, true);
}

static enum status fill(const struct start_point *start_point, const struct result_of_run *result, int folder,
                        const char *parents_path) {
  struct branching branching = {{begin_segment, write_bytes, abandon_segment},
                                -1,
                                false,
                                start_point->setting.recording,
                                result,
                                start_point->limits.scenario,
                                start_point->turn,
                                folder,
                                parents_path};
  struct encoder encoder;
  encoder_open(&encoder, &branching.sink);
  encoder.format = json_count(branching.parent->manifest, "format"); /* its engine will read this */
  enum status status = make_recording_folders(folder) ? share_stores(&branching)
                                                      : FAIL(STATUS_MACHINE, "cannot make the branch's folders: %m");
  status = status == STATUS_OK ? write_trace(&branching, &encoder) : status;
  status = status == STATUS_OK ? write_manifest(&branching) : status;
  encoder_close(&encoder);
  tb__close_at(&branching.file);
  contents_free(&branching.contents);
  return status;
}

enum status branch_draft(const struct start_point *start_point, const struct result_of_run *result,
                         const char *folder) {
  AUTO_CLOSE int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  AUTO_FREE char *own = tb__format("/proc/self/fd/%d", start_point->setting.recording->folder),
                 *parents_path = realpath(own, NULL);
  return fill(start_point, result, fd, parents_path);
}

enum status branch_save(const struct start_point *start_point, const struct result_of_run *result, const char *path,
                        bool numbered, char **saved) {
  static const char *const folders[] = {RECORDING_FOLDERS};
  int length = (int)strlen(path);
  while (length > 1 && path[length - 1] == '/')
    length--;
  AUTO_FREE char *prefix = tb__format("%.*s" PARTIAL_SUFFIX "-", length, path);
  AUTO_TEMPORARY partial = {0};
  TRY(temporary_make(&partial, prefix));
  AUTO_CLOSE int folder = open(partial.path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  TRY(fill(start_point, result, folder, NULL));
  for (size_t i = 0; i < COUNT(folders); i++)
    if (!folder_sync(folder, folders[i]))
      return FAIL(STATUS_MACHINE, "cannot write %s: %m", path);
  enum status status = rename_to_free_path(partial.path, *saved = tb__format("%s", path));
  for (int number = 2; status != STATUS_OK && numbered && number < NUMBERED_TRIES; number++) {
    free(*saved);
    *saved = tb__format("%.*s-%d.rec", length - (int)strlen(".rec"), path, number);
    status = rename_to_free_path(partial.path, *saved);
  }
  return status;
}
