/* A stored snapshot: a document that names its images and the files they need, and the list of the images' pages. */
#ifndef SNAPSHOT_STORE_SNAPSHOT_H
#define SNAPSHOT_STORE_SNAPSHOT_H

#include "snapshot/store/document.h"
#include "snapshot/store/pages.h"

#define IMAGES_MAX 512

/* If there is this image, it is the first. It is for free runs, and no restore needs it. */
#define USED_FILES_IMAGE "used-files"

/* What dumped the clone. */
enum snapshot_kind {
  KIND_CRIU,
  KIND_BUILTIN,
};
const char *snapshot_kind_name(enum snapshot_kind kind);
enum snapshot_kind snapshot_kind_of(const json_t *document);

struct snapshot {
  uint64_t turn;       /* the first after it */
  int64_t time, pause; /* in nanoseconds */
  uint64_t bytes;      /* what it added to the recording */
  uint64_t alone;      /* what it would take as the only one */
  enum snapshot_kind kind;
  bool is_untried; /* it has never been restored, so no history may be removed for it */
  char criu[32];   /* the version that made it, if that is known */
};

enum status snapshot_describe(int recording, uint64_t turn, struct snapshot *snapshot);

struct snapshot_parts {
  json_t *document;
  struct page_list list;
};
#define AUTO_PARTS __attribute__((cleanup(snapshot_parts_free))) struct snapshot_parts
void snapshot_parts_free(struct snapshot_parts *parts);

/* `parts` starts from zeros. */
enum status snapshot_read(int recording, uint64_t turn, struct snapshot_parts *parts);

/* Adds what a snapshot needs of the stores: its pages, and its files as members of an object, by hash. */
enum status snapshot_add_needs(int recording, uint64_t turn, struct page_uses *pages, json_t *files);

/* The entry of the image with that name, or NULL. */
const json_t *snapshot_image(const struct snapshot_parts *parts, const char *name);

/* The part of the list that is that image's. It is empty for NULL. */
struct page_list snapshot_image_pages(const struct snapshot_parts *parts, const json_t *image);

#endif
