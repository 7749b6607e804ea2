/* The files that a program uses, as a snapshot stores them for free runs.
 *
 * The program runs on while they are copied, so the copy of one that has `changed` may hold later writes. The snapshot
 * says by when the copying had ended, and a replay up to there learns which bytes those are. */
#ifndef SNAPSHOT_IMAGE_USED_FILES_H
#define SNAPSHOT_IMAGE_USED_FILES_H

#include "snapshot/builtin/clone_files.h"
#include "snapshot/store/image_writer.h"
#include "snapshot/store/snapshot.h"

struct file_choice {
  uint64_t limit;               /* on all of them together, in bytes */
  const char *named, *excluded; /* patterns as a shell takes them, with commas between; or NULL */
};

/* Writes one image, which must be the first, and lists the files in the document. A file that cannot be stored is
 * listed with the reason. */
void used_files_store(const struct clone_files *clone, const struct file_choice *choice, struct image_writer *writer,
                      json_t *document);

/* Makes a file in memory that holds the image, or leaves -1 if the snapshot has none. */
enum status used_files_unpack(int recording, const struct snapshot_parts *parts, int *fd);

#endif
