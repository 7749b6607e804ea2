#include "timetravel/explore/stored_files.h"

#include "snapshot/image/used_files.h"
#include "tracer/format/file_calls.h"

struct time_search {
  int64_t monotonic;
  uint64_t turn;
};

static void note_mark(void *context, const struct mark *mark) {
  struct time_search *search = context;
  if (!search->turn && mark->monotonic > search->monotonic && mark->kind != MARK_ENDED)
    search->turn = mark->turns_begun + 1;
}

/* A mark counts the turns that the recorder had seen a moment before it read the clock, so this takes the one after. */
static void note_mark_after(void *context, const struct mark *mark) {
  struct time_search *searches = context;
  note_mark(&searches[searches->turn != 0], mark);
}

/* 0 if the recording stops first, or is a branch that has left the real run by then. */
static uint64_t first_turn_after(const struct recording *recording, uint64_t base, int64_t monotonic) {
  struct time_search searches[] = {{monotonic}, {monotonic}};
  const struct contents *contents = &recording->contents;
  const json_t *branch = json_object_get(recording->manifest, "branch");
  uint64_t end = branch ? json_count(branch, "first_turn") : recording_span(recording, base)->last_turn + 1;
  for (size_t i = 0; i < contents->segment_count && contents->segments[i] < end && !searches[1].turn; i++)
    if (contents->segments[i] >= base &&
        recording_check_segment(recording, i, &(struct segment_summary){0}, note_mark_after, searches) != STATUS_OK)
      return 0;
  return searches[1].turn <= end ? searches[1].turn : 0;
}

static void write_file(struct writer *out, const json_t *file) {
  AUTO_FREE char *path = bytes_from_json(json_object_get(file, "path"));
  tb__write_text(out, path);
  tb__write_text(out, json_text(file, "left_out"));
  tb__write_number(out, json_count(file, "offset"));
  tb__write_number(out, json_count(file, "size"));
  tb__write_number(out, json_is_true(json_object_get(file, "changed")));
  for (size_t i = 0; i < sizeof(struct file_facts) / sizeof(uint64_t); i++)
    tb__write_number(out, (uint64_t)json_integer_value(json_array_get(json_object_get(file, "facts"), i)));
}

enum status write_stored_files(const struct replay *replay, struct writer *out, int *fd) {
  const struct recording *recording = replay->setting->recording;
  AUTO_PARTS parts = {0};
  struct writer list = {0};
  if (replay->restored_from && replay->setting->keeps_files && !recording_is_of_guest(recording)) {
    TRY(snapshot_read(recording->folder, replay->restored_from, &parts));
    TRY(used_files_unpack(recording->folder, &parts, fd));
  }
  const json_t *used = json_object_get(parts.document, "used_files"), *files = json_object_get(used, "list");
  for (size_t i = 0; i < json_array_size(files); i++)
    write_file(&list, json_array_get(files, i));
  tb__write_number(out,
                   used ? first_turn_after(recording, replay->restored_from, (int64_t)json_count(used, "until")) : 0);
  tb__write_chars(out, (const char *)list.data, list.size);
  tb__write_number(out, *fd >= 0);
  free(list.data);
  return STATUS_OK;
}
