#include "snapshot/store/snapshot.h"

#include "snapshot/store/file_store.h"
#include "snapshot/store/layout.h"

#include <string.h>

const char *snapshot_kind_name(enum snapshot_kind kind) {
  return kind == KIND_BUILTIN ? "builtin" : "criu";
}

enum snapshot_kind snapshot_kind_of(const json_t *document) {
  return strcmp(json_text(document, "kind"), snapshot_kind_name(KIND_BUILTIN)) == 0 ? KIND_BUILTIN : KIND_CRIU;
}

static enum status read_document(int recording, uint64_t turn, json_t **document) {
  AUTO_FREE char *path = tb__format(SNAPSHOT_PATH, turn);
  TRY(document_read(recording, path, document));
  if (json_count(*document, "turn") != turn)
    return FAIL(STATUS_DAMAGED, DAMAGED "%s is of another turn", path);
  return STATUS_OK;
}

enum status snapshot_describe(int recording, uint64_t turn, struct snapshot *snapshot) {
  json_auto_t *document = NULL;
  TRY(read_document(recording, turn, &document));
  *snapshot = (struct snapshot){.turn = turn,
                                .time = (int64_t)json_count(document, "time"),
                                .pause = (int64_t)json_count(document, "pause"),
                                .bytes = json_count(document, "bytes"),
                                .alone = json_count(document, "alone"),
                                .kind = snapshot_kind_of(document),
                                .is_untried = json_is_true(json_object_get(document, "untried"))};
  snprintf(snapshot->criu, sizeof snapshot->criu, "%s", json_text(document, "criu"));
  return STATUS_OK;
}

void snapshot_parts_free(struct snapshot_parts *parts) {
  json_decref(parts->document);
  free(parts->list.places);
}

static uint64_t pages_of(const json_t *image) {
  return json_count(image, "size") / PAGE_BYTES + (json_count(image, "size") % PAGE_BYTES != 0);
}

enum status snapshot_read(int recording, uint64_t turn, struct snapshot_parts *parts) {
  TRY(read_document(recording, turn, &parts->document));
  TRY(page_list_read(recording, turn, &parts->list));
  const json_t *images = json_object_get(parts->document, "images");
  bool sound = json_array_size(images) <= IMAGES_MAX;
  uint64_t pages = 0;
  for (size_t i = 0; i < json_array_size(images); i++) {
    pages += pages_of(json_array_get(images, i));
    sound &= !strchr(json_text(json_array_get(images, i), "name"), '/');
  }
  if (!sound || pages != parts->list.count)
    return FAIL(STATUS_DAMAGED, DAMAGED SNAPSHOT_PATH " does not match its list of pages", turn);
  return STATUS_OK;
}

enum status snapshot_add_needs(int recording, uint64_t turn, struct page_uses *pages, json_t *files) {
  AUTO_PARTS parts = {0};
  TRY(snapshot_read(recording, turn, &parts));
  page_uses_add(pages, &parts.list);
  store_add_needs(parts.document, files);
  return STATUS_OK;
}

const json_t *snapshot_image(const struct snapshot_parts *parts, const char *name) {
  const json_t *images = json_object_get(parts->document, "images");
  for (size_t i = 0; i < json_array_size(images); i++)
    if (strcmp(json_text(json_array_get(images, i), "name"), name) == 0)
      return json_array_get(images, i);
  return NULL;
}

struct page_list snapshot_image_pages(const struct snapshot_parts *parts, const json_t *image) {
  const json_t *images = json_object_get(parts->document, "images");
  size_t first = 0;
  for (size_t i = 0; i < json_array_size(images) && json_array_get(images, i) != image; i++)
    first += pages_of(json_array_get(images, i));
  return (struct page_list){parts->list.places + first, pages_of(image)};
}
