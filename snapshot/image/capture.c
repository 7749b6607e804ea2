#include "snapshot/image/capture.h"

#include "snapshot/builtin/dump.h"
#include "snapshot/builtin/loader.h"
#include "snapshot/criu/dump.h"
#include "snapshot/criu/restore.h"
#include "snapshot/image/mapped.h"
#include "snapshot/image/restore.h"
#include "snapshot/store/file_store.h"
#include "snapshot/store/folder.h"
#include "snapshot/store/layout.h"

#include <errno.h>

/* CRIU needs the program's own file even if nothing is mapped from it. */
static enum status store_program(const struct capture *capture, json_t *files) {
  AUTO_FREE char *link = tb__format("/proc/%d/exe", capture->clone), *program = realpath(link, NULL);
  return program ? store_add(capture->recording, capture->space, program, program, files)
                 : FAIL(STATUS_MACHINE, "cannot find the clone's program: %m");
}

static enum status store_files(struct capture *capture, const struct memory_map *map, struct image_writer *writer,
                               json_t *files) {
  uint64_t before = capture->space->files;
  enum status status = capture->criu ? store_program(capture, files) : STATUS_OK;
  status = status == STATUS_OK ? store_mapped_files(map, writer, files) : status;
  if (status != STATUS_OK && errno == EDQUOT)
    capture->wanted = capture->space->files - before;
  if (status == STATUS_OK && !folder_sync(capture->recording, FILES_FOLDER))
    return FAIL(STATUS_MACHINE, "cannot write the program's files: %m");
  return status;
}

static enum status await_clone(const struct capture *capture, struct clone_files *files) {
  if (capture->line >= 0)
    TRY(clone_files_receive(capture->line, files));
  if (!capture->criu)
    return STATUS_OK;
  if (capture->line >= 0)
    TRY(clone_leave_for_criu(capture->line));
  TRY(criu_prepare_clone(capture->clone));
  return capture->line >= 0 ? STATUS_OK : clone_files_open(capture->clone, files);
}

static enum status dump(struct capture *capture, struct image_writer *writer, json_t *document) {
  AUTO_CLONE_FILES files = NO_CLONE_FILES;
  AUTO_MEMORY_MAP map = {0};
  TRY(await_clone(capture, &files));
  used_files_store(&files, &capture->used_files, writer, document); /* first, while they have changed least */
  TRY(memory_map_of_clone(&files, &map));
  if (!capture->leaves_files)
    TRY(store_files(capture, &map, writer, json_object_get(document, "files")));
  TRY(capture->criu ? criu_dump_into(capture->criu, capture->clone, &map, writer) : builtin_dump(&files, &map, writer));
  tb__close_at(&capture->line); /* the clone ends, before the test needs as much memory again */
  if (map.resume.entry)
    memory_map_write(&map, writer);
  page_writer_finish(writer->pages);
  return STATUS_OK;
}

/* CRIU can exit with 0 and leave images that do not restore. History may be removed for this snapshot, so it is tried
 * from the very bytes that were stored. */
static enum status try_out(const struct capture *capture, const struct snapshot_parts *parts) {
  struct supervised restored;
  TRY(capture->criu ? restore_stored(capture->criu, capture->recording, parts, &restored)
                    : loader_load(capture->recording, parts, &restored));
  return restored_check_and_end(&restored, CRIU_TIMEOUT);
}

static enum status lacks_room(struct capture *capture, uint64_t wanted) {
  capture->wanted = wanted;
  return FAIL(STATUS_MACHINE, "there is no room for it within --max-size");
}

static enum status publish(struct capture *capture, const struct snapshot_parts *parts, uint64_t added) {
  uint64_t turn = capture->snapshot.turn;
  AUTO_FREE char *list_path = tb__format(PAGE_LIST_PATH, turn), *path = tb__format(SNAPSHOT_PATH, turn);
  struct writer list = page_list_encode(&parts->list, turn);
  AUTO_FREE uint8_t *list_bytes = list.data;
  capture->snapshot.bytes = added + space_cost(list.size);
  json_object_set_new(parts->document, "bytes", json_integer((json_int_t)capture->snapshot.bytes));
  json_object_set_new(parts->document, "alone",
                      json_integer((json_int_t)capture->space->snapshot + (json_int_t)space_cost(list.size)));
  AUTO_FREE char *text = document_encode(parts->document);
  uint64_t cost = space_cost(list.size) + space_cost(strlen(text));
  if (!space_take_for_store(capture->space, cost, false))
    return lacks_room(capture, added + cost);
  TRY(file_replace(capture->recording, list_path, list_bytes, list.size));
  return file_replace(capture->recording, path, text, strlen(text));
}

static enum status capture_into(struct capture *capture, struct page_writer *pages, json_t *document) {
  TRY(dump(capture, &(struct image_writer){pages, json_object_get(document, "images")}, document));
  capture->space->snapshot = pages->added + pages->held;
  if (pages->error == NO_ROOM)
    return lacks_room(capture, pages->added);
  if (pages->error)
    return FAIL(STATUS_MACHINE, "cannot write its pages: %s", strerror(pages->error));
  const struct snapshot_parts parts = {document, pages->list};
  if (capture->snapshot.is_untried)
    json_object_set_new(document, "untried", json_true());
  else
    TRY(tb__explain(try_out(capture, &parts), "it was dumped, but does not restore"));
  return publish(capture, &parts, pages->added);
}

enum status capture_clone(struct capture *capture) {
  const struct snapshot *snapshot = &capture->snapshot;
  json_auto_t *document =
      json_pack("{sIsIsIssss*s[]s[]}", "turn", (json_int_t)snapshot->turn, "time", (json_int_t)snapshot->time, "pause",
                (json_int_t)snapshot->pause, "kind", snapshot_kind_name(capture->criu ? KIND_CRIU : KIND_BUILTIN),
                "criu", capture->criu ? capture->criu->version : NULL, "files", "images");
  struct page_writer *pages = page_writer_open(capture->recording, capture->space);
  enum status status = capture_into(capture, pages, document);
  page_writer_close(pages);
  return status;
}
