#include "snapshot/recording/manifest.h"

#include "core/base/processor_features.h"
#include "snapshot/store/file_store.h"
#include "snapshot/store/folder.h"
#include "snapshot/store/layout.h"
#include "tracer/format/buffers.h"
#include "tracer/format/files.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define SPARE_NAME MANIFEST_NAME PARTIAL_SUFFIX
#define IGNORE_VARIABLE "TURNBACK_IGNORE_PROCESSOR"
#define GROWTH_BYTES 4096
#define WARNINGS_KEPT 24

/* Reads a file of texts that each end with a zero byte. */
static json_t *read_list(int process, const char *name, const char *left_out) {
  size_t size = 0;
  AUTO_FREE char *bytes = tb__read_file(process, name, &size);
  json_t *list = bytes ? json_array() : NULL;
  for (size_t at = 0; bytes && at < size; at += strlen(bytes + at) + 1)
    if (!left_out || strncmp(bytes + at, left_out, strlen(left_out)) != 0)
      json_array_append_new(list, bytes_to_json(bytes + at));
  return list;
}

static char *read_link(int process, const char *name) {
  char *target = tb__allocate(PATH_MAX + 1);
  if (readlinkat(process, name, target, PATH_MAX) < 0)
    *target = '\0';
  return target;
}

enum status manifest_describe(int recording, struct space *space, const struct introduction *introduction,
                              json_t **manifest) {
  AUTO_FREE char *path = tb__format("/proc/%d", introduction->program), *running = tb__format("%s/exe", path);
  AUTO_CLOSE int process = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  AUTO_FREE char *executable = read_link(process, "exe"), *folder = read_link(process, "cwd");
  json_auto_t *document =
      json_pack("{sIsososososis[]}", "started", (json_int_t)tb__clock(CLOCK_REALTIME), "arguments",
                read_list(process, "cmdline", NULL), "environment", read_list(process, "environ", MODE_VARIABLE "="),
                "folder", bytes_to_json(folder), "processor", text_to_json(introduction->features), "loader",
                introduction->loader + 1, "files");
  if (!document)
    return FAIL(STATUS_MACHINE, "cannot read %s: %m", path);
  json_object_set_new(document, "format", json_integer(introduction->format));
  if (introduction->is_guest)
    json_object_set_new(document, "guest", json_true());
  struct rlimit stack;
  if (prlimit(introduction->program, RLIMIT_STACK, NULL, &stack) == 0)
    json_object_set_new(document, "stack_limit", json_integer((json_int_t)stack.rlim_cur));
  json_t *files = json_object_get(document, "files"), *library;
  /* After a failure it goes on, to learn how much room they all need. */
  enum status status = store_add_or_list(recording, space, running, executable, files);
  size_t index;
  json_array_foreach(introduction->libraries, index, library) {
    AUTO_FREE char *name = bytes_from_json(library);
    AUTO_FREE char *absolute = *name == '/' ? tb__format("%s", name) : tb__format("%s/%s", folder, name);
    enum status stored = store_add_or_list(recording, space, absolute, absolute, files);
    status = status ? status : stored;
  }
  AUTO_FREE char *text = document_encode(document);
  space->overhead += 3 * space_cost(strlen(text) + GROWTH_BYTES); /* both copies, and the spare */
  if (status == STATUS_OK)
    *manifest = json_incref(document);
  return status;
}

enum status manifest_write(int recording, json_t *manifest, bool last) {
  AUTO_FREE char *text = document_encode(manifest);
  TRY(file_replace(recording, MANIFEST_NAME, text, strlen(text)));
  if (file_replace(recording, MANIFEST_COPY_NAME, text, strlen(text)) != STATUS_OK)
    unlinkat(recording, MANIFEST_COPY_NAME PARTIAL_SUFFIX, 0); /* the older copy is better than none */
  AUTO_CLOSE int spare = last ? -1 : openat(recording, SPARE_NAME, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
  if (spare >= 0)
    posix_fallocate(spare, 0, (off_t)(strlen(text) + GROWTH_BYTES));
  return STATUS_OK;
}

enum status manifest_read(int recording, json_t **manifest, char **damage) {
  enum status status = document_read(recording, MANIFEST_NAME, manifest);
  if (status != STATUS_DAMAGED)
    return status;
  AUTO_FREE char *failure = tb__format("%s", tb__failure());
  bool newer = strncmp(failure, DAMAGED, strlen(DAMAGED)) != 0;
  if (newer || document_read(recording, MANIFEST_COPY_NAME, manifest) != STATUS_OK)
    return FAIL(STATUS_DAMAGED, "%s", failure);
  *damage = tb__format("%s", failure);
  return STATUS_OK;
}

static char *features_beyond(const char *these, const char *those) {
  AUTO_FREE char *names = tb__format("%s", these);
  char *beyond = tb__allocate(strlen(these) + 2);
  for (char *rest = names, *end = beyond, *name; (name = strsep(&rest, " "));) {
    AUTO_FREE char *word = tb__format(" %s ", name);
    if (*name && !strstr(those, word))
      end = stpcpy(stpcpy(end, " "), name);
  }
  return beyond;
}

char *manifest_other_features(const json_t *manifest) {
  const char *theirs = json_text(manifest, "processor");
  AUTO_FREE char *ours = tb__processor_features();
  AUTO_FREE char *missing = features_beyond(theirs, ours), *added = features_beyond(ours, theirs);
  return tb__format("%s%s", missing, added);
}

enum status manifest_check_processor(const json_t *manifest) {
  const char *ignored = getenv(IGNORE_VARIABLE);
  AUTO_FREE char *ours = tb__processor_features(), *missing = features_beyond(json_text(manifest, "processor"), ours);
  if (!*missing || (ignored && strcmp(ignored, "1") == 0))
    return STATUS_OK;
  return FAIL(STATUS_MACHINE,
              "this processor lacks%s, which the recorded one had. To fix that, use a machine like that "
              "one or, if the program does not use these, set " IGNORE_VARIABLE "=1",
              missing);
}

json_t *manifest_list(json_t *manifest, const char *key) {
  if (!json_is_array(json_object_get(manifest, key)))
    json_object_set_new(manifest, key, json_array());
  return json_object_get(manifest, key);
}

bool manifest_add_warning(json_t *manifest, uint64_t turn, const char *text) {
  json_t *warnings = manifest_list(manifest, "warnings");
  json_auto_t *words = text_to_json(text);
  for (size_t i = 0; i < json_array_size(warnings); i++)
    if (json_equal(words, json_object_get(json_array_get(warnings, i), "text")))
      return false;
  return json_array_size(warnings) < WARNINGS_KEPT &&
         json_array_append_new(warnings, json_pack("{sIsO}", "turn", (json_int_t)turn, "text", words)) == 0;
}

void manifest_add_gap(json_t *manifest, struct gap gap) {
  json_array_append_new(manifest_list(manifest, "gaps"),
                        json_pack("{sIsIso}", "turn", (json_int_t)gap.turn, "time", (json_int_t)gap.time, "reason",
                                  text_to_json(gap.reason)));
}

void manifest_drop_gaps(json_t *manifest, uint64_t first, uint64_t last) {
  json_t *gaps = json_object_get(manifest, "gaps");
  for (size_t i = json_array_size(gaps); i--;)
    if (manifest_gap(manifest, i).turn >= first && manifest_gap(manifest, i).turn <= last)
      json_array_remove(gaps, i);
}

struct gap manifest_gap(const json_t *manifest, size_t index) {
  const json_t *gap = json_array_get(json_object_get(manifest, "gaps"), index);
  return (struct gap){json_count(gap, "turn"), (int64_t)json_count(gap, "time"), gap ? json_text(gap, "reason") : NULL};
}

void manifest_set_ending(json_t *manifest, int wait_status) {
  bool killed = WIFSIGNALED(wait_status);
  json_object_set_new(
      manifest, "ending",
      json_pack("{si}", killed ? "signal" : "exit", killed ? WTERMSIG(wait_status) : WEXITSTATUS(wait_status)));
}

bool manifest_ending(const json_t *manifest, int *wait_status) {
  const json_t *ending = json_object_get(manifest, "ending");
  *wait_status = (int)W_EXITCODE(json_count(ending, "exit") & 0xff, json_count(ending, "signal") & 0x7f);
  return ending != NULL;
}

void contents_free(struct contents *contents) {
  free(contents->segments);
  free(contents->snapshots);
  *contents = (struct contents){0};
}

static struct contents without_lone_snapshots(struct contents contents) {
  size_t kept = 0;
  for (size_t i = 0; i < contents.snapshot_count && contents.segment_count; i++)
    if (bsearch(&contents.snapshots[i], contents.segments, contents.segment_count, sizeof(uint64_t), compare_numbers))
      contents.snapshots[kept++] = contents.snapshots[i];
  contents.snapshot_count = kept;
  return contents;
}

struct contents contents_of_folder(int recording) {
  struct contents contents;
  contents.snapshots = folder_numbers(recording, SNAPSHOTS_FOLDER, SNAPSHOT_SUFFIX, &contents.snapshot_count);
  contents.segments = folder_numbers(recording, TRACE_FOLDER, SEGMENT_SUFFIX, &contents.segment_count);
  return without_lone_snapshots(contents);
}

static json_t *turns_to_json(const uint64_t *turns, size_t count) {
  json_t *list = json_array();
  for (size_t i = 0; i < count; i++)
    json_array_append_new(list, json_integer((json_int_t)turns[i]));
  return list;
}

/* Takes only those that rise. */
static uint64_t *turns_from_json(const json_t *list, size_t *count) {
  uint64_t *turns = tb__allocate(json_array_size(list) * sizeof *turns);
  *count = 0;
  for (size_t i = 0; i < json_array_size(list); i++) {
    json_int_t turn = json_integer_value(json_array_get(list, i));
    if (turn > (json_int_t)(*count ? turns[*count - 1] : 0))
      turns[(*count)++] = (uint64_t)turn;
  }
  return turns;
}

void manifest_set_contents(json_t *manifest, const struct contents *contents) {
  json_object_set_new(manifest, "segments", turns_to_json(contents->segments, contents->segment_count));
  json_object_set_new(manifest, "snapshots", turns_to_json(contents->snapshots, contents->snapshot_count));
}

bool manifest_is_final(const json_t *manifest) {
  return json_object_get(manifest, "segments") != NULL;
}

struct contents manifest_contents(const json_t *manifest, int recording) {
  if (!manifest_is_final(manifest))
    return contents_of_folder(recording);
  struct contents contents;
  contents.segments = turns_from_json(json_object_get(manifest, "segments"), &contents.segment_count);
  contents.snapshots = turns_from_json(json_object_get(manifest, "snapshots"), &contents.snapshot_count);
  return without_lone_snapshots(contents);
}
