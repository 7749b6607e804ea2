#include "snapshot/snapshot.h"

#include "snapshot/criu.h"
#include "snapshot/folder.h"
#include "snapshot/mappings.h"
#include "snapshot/store.h"
#include "tracer/files.h"
#include "tracer/segment.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#define SNAPSHOT_PATH SNAPSHOTS_FOLDER "/" TURN_NAME
#define PARTIAL_PATH SNAPSHOT_PATH ".partial"
#define DOCUMENT "snapshot.json"
#define STEP_BYTES ((size_t)256 << 10)
#define CRIU_PATIENCE (1800 * SECOND)

static json_t *checksum_of(int folder, const char *name) {
  AUTO_CLOSE int fd = openat(folder, name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  AUTO_FREE char *bytes = tb__allocate(STEP_BYTES);
  uint64_t checksum = 0;
  for (off_t offset = 0, got = STEP_BYTES; got == STEP_BYTES; offset += got) {
    if ((got = tb__read_at(fd, bytes, STEP_BYTES, offset)) < 0)
      return NULL;
    checksum = XXH3_64bits_withSeed(bytes, (size_t)got, checksum);
  }
  return json_sprintf("%016" PRIx64, checksum);
}

static enum status store_mapped_files(int recording, pid_t clone, json_t *files) {
  struct mappings mappings;
  if (!tb__mappings_open(&mappings, clone))
    return FAIL(STATUS_MACHINE, "cannot list the clone's mappings: %m");
  enum status status = STATUS_OK;
  const char *last = "";
  for (struct mapping mapping; status == STATUS_OK && tb__mappings_next(&mappings, &mapping);) {
    struct stat facts;
    if (!mapping.path || strcmp(mapping.path, last) == 0 ||
        (stat(mapping.path, &facts) == 0 && !S_ISREG(facts.st_mode)))
      continue;
    last = mapping.path;
    status = store_add(recording, mapping.path, mapping.path, files);
  }
  tb__mappings_close(&mappings);
  return status;
}

static bool seal_image(int folder, const char *name, void *images) {
  return fchmodat(folder, name, 0600, 0) == 0 && sync_path(folder, name) &&
         json_object_set_new(images, name, checksum_of(folder, name)) == 0;
}

static enum status fill_folder(int recording, int folder, const char *criu, pid_t clone,
                               const struct snapshot *snapshot) {
  json_auto_t *document =
      json_pack("{sIsIsIs[]s{}}", "turn", (json_int_t)snapshot->turn, "time", (json_int_t)snapshot->time, "pause",
                (json_int_t)snapshot->pause, "files", "images");
  TRY(criu_prepare_clone(clone));
  TRY(store_mapped_files(recording, clone, json_object_get(document, "files")));
  TRY(criu_dump(criu, clone, folder, CRIU_PATIENCE));
  if (!folder_each(folder, ".", seal_image, json_object_get(document, "images")) ||
      !folder_sync(recording, FILES_FOLDER))
    return FAIL(STATUS_MACHINE, "cannot write the images: %m");
  return document_write(folder, DOCUMENT, document);
}

enum status snapshot_store(int recording, const char *criu, pid_t clone, const struct snapshot *snapshot) {
  AUTO_FREE char *partial = tb__format(PARTIAL_PATH, snapshot->turn),
                 *whole = tb__format(SNAPSHOT_PATH, snapshot->turn);
  mkdirat(recording, SNAPSHOTS_FOLDER, 0700);
  AUTO_CLOSE int folder =
      mkdirat(recording, partial, 0700) == 0 ? openat(recording, partial, O_RDONLY | O_CLOEXEC) : -1;
  if (folder < 0)
    return FAIL(STATUS_MACHINE, "cannot make %s: %m", partial);
  TRY(fill_folder(recording, folder, criu, clone, snapshot));
  if (renameat(recording, partial, recording, whole) != 0 || !sync_path(recording, SNAPSHOTS_FOLDER))
    return FAIL(STATUS_MACHINE, "cannot make %s: %m", whole);
  return STATUS_OK;
}

void snapshot_discard_partial(int recording, uint64_t turn) {
  AUTO_FREE char *partial = tb__format(PARTIAL_PATH, turn);
  folder_remove(recording, partial);
}

static enum status read_document(int recording, uint64_t turn, json_t **document) {
  AUTO_FREE char *path = tb__format(SNAPSHOT_PATH "/" DOCUMENT, turn);
  TRY(document_read(recording, path, document));
  if (json_count(*document, "turn") != turn)
    return FAIL(STATUS_DAMAGED, "the recording is damaged: %s is of another turn", path);
  return STATUS_OK;
}

enum status snapshot_describe(int recording, uint64_t turn, struct snapshot *snapshot) {
  json_auto_t *document = NULL;
  TRY(read_document(recording, turn, &document));
  AUTO_FREE char *path = tb__format(SNAPSHOT_PATH, turn);
  *snapshot = (struct snapshot){.turn = turn,
                                .time = (int64_t)json_count(document, "time"),
                                .pause = (int64_t)json_count(document, "pause"),
                                .bytes = folder_bytes(recording, path)};
  return STATUS_OK;
}

static enum status check_images(int folder, const char *path, json_t *images) {
  const char *name;
  json_t *stated;
  json_object_foreach(images, name, stated) {
    json_auto_t *actual = checksum_of(folder, name);
    if (!json_equal(stated, actual))
      return FAIL(STATUS_DAMAGED, "the recording is damaged: %s/%s is missing or fails its checksum", path, name);
  }
  return STATUS_OK;
}

enum status snapshot_restore(int recording, uint64_t turn, struct restored *restored) {
  json_auto_t *document = NULL;
  TRY(read_document(recording, turn, &document));
  AUTO_FREE char *path = tb__format(SNAPSHOT_PATH, turn);
  AUTO_CLOSE int folder = openat(recording, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  TRY(check_images(folder, path, json_object_get(document, "images")));

  struct restore_request request = {NULL, folder, recording, json_object_get(document, "files"), CRIU_PATIENCE};
  struct criu_candidates candidates = criu_candidates();
  enum status status = FAIL(STATUS_MACHINE, "no CRIU was found");
  for (size_t i = 0; i < candidates.count && status == STATUS_MACHINE; i++) {
    request.criu = candidates.paths[i];
    status = restore_clone(&request, restored);
  }
  criu_candidates_free(&candidates);
  return status;
}
