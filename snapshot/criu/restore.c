#include "snapshot/criu/restore.h"

#include "snapshot/program/clone.h"
#include "snapshot/store/file_store.h"
#include "snapshot/store/folder.h"
#include "snapshot/system/namespace.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

/* For CRIU to inherit. */
static enum status open_stored_copy(int recording, const json_t *file, struct substitute *substitute) {
  AUTO_FREE char *name = NULL;
  TRY(store_find(recording, file, &name));
  *substitute = (struct substitute){openat(recording, name, O_RDONLY), bytes_from_json(json_object_get(file, "path"))};
  return substitute->fd < 0 ? FAIL(STATUS_MACHINE, "cannot open %s: %m", name) : STATUS_OK;
}

static enum status open_paged_file(int images, const json_t *image, struct substitute *substitute) {
  *substitute = (struct substitute){openat(images, json_text(image, "name"), O_RDONLY),
                                    bytes_from_json(json_object_get(image, "path"))};
  return substitute->fd < 0 ? FAIL(STATUS_MACHINE, "cannot open the copy of %s: %m", substitute->path) : STATUS_OK;
}

static enum status restore_inside(const void *context, int socket, pid_t *clone) {
  const struct restore_request *request = context;
  const json_t *files = json_object_get(request->document, "files");
  const json_t *images = json_object_get(request->document, "images");
  size_t most = json_array_size(files) + json_array_size(images), count = 0;
  AUTO_FREE struct substitute *substitutes = tb__allocate((most + 1) * sizeof *substitutes);
  for (size_t i = 0; i < json_array_size(files); i++)
    if (!store_is_in_place(json_array_get(files, i)))
      TRY(open_stored_copy(request->recording, json_array_get(files, i), &substitutes[count++]));
  for (size_t i = 0; i < json_array_size(images); i++)
    if (json_object_get(json_array_get(images, i), "path"))
      TRY(open_paged_file(request->images, json_array_get(images, i), &substitutes[count++]));
  TRY(criu_restore(request->criu, request->images, substitutes, request->timeout, clone));
  folder_remove(request->images, ".");
  if (sigqueue(*clone, CLONE_WAKE_SIGNAL, (union sigval){.sival_int = socket}) != 0)
    return FAIL(STATUS_MACHINE, "cannot wake the restored program: %m");
  return STATUS_OK;
}

enum status restore_clone(const struct restore_request *request, struct supervised *restored) {
  return supervisor_start(true, restore_inside, request, restored);
}

struct unpacking {
  size_t count;
  struct image {
    int fd;
    uint64_t size, end; /* that is the index after its last page */
  } images[IMAGES_MAX];
};

static enum status no_memory_for_images(void) {
  return FAIL(STATUS_MACHINE, "cannot unpack the snapshot into memory: %m");
}

static enum status put_page(void *context, size_t index, const uint8_t *page) {
  const struct image *first = ((struct unpacking *)context)->images, *image = first;
  while (index >= image->end)
    image++;
  uint64_t offset = (index - (image == first ? 0 : image[-1].end)) * PAGE_BYTES;
  ssize_t size = (ssize_t)smaller(PAGE_BYTES, image->size - offset);
  return pwrite(image->fd, page, (size_t)size, (off_t)offset) == size ? STATUS_OK : no_memory_for_images();
}

static enum status unpack_images(int recording, const struct snapshot_parts *parts, int folder) {
  const json_t *images = json_object_get(parts->document, "images");
  struct unpacking unpacking = {0};
  size_t skipped = snapshot_image(parts, USED_FILES_IMAGE) == json_array_get(images, 0);
  size_t first_page = skipped ? snapshot_image_pages(parts, json_array_get(images, 0)).count : 0;
  struct page_list pages = {parts->list.places + first_page, parts->list.count - first_page};
  enum status status = STATUS_OK;
  for (uint64_t end = 0; skipped + unpacking.count < json_array_size(images) && status == STATUS_OK;) {
    const json_t *image = json_array_get(images, skipped + unpacking.count);
    int fd = openat(folder, json_text(image, "name"), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    unpacking.images[unpacking.count++] =
        (struct image){fd, json_count(image, "size"), end += snapshot_image_pages(parts, image).count};
    if (fd < 0 || ftruncate(fd, (off_t)json_count(image, "size")) != 0)
      status = no_memory_for_images();
  }
  if (status == STATUS_OK)
    status = pages_each(recording, &pages, put_page, &unpacking);
  while (unpacking.count)
    tb__close_at(&unpacking.images[--unpacking.count].fd);
  return status;
}

enum status restore_stored(const struct criu *criu, int recording, const struct snapshot_parts *parts,
                           struct supervised *restored) {
  AUTO_CLOSE int folder = -1;
  TRY(namespace_scratch_folder(&folder));
  TRY(unpack_images(recording, parts, folder));
  return restore_clone(&(struct restore_request){criu, folder, recording, parts->document, CRIU_TIMEOUT}, restored);
}
