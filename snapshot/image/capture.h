/* Makes a stored snapshot of a clone: dumps it into the page store, restores it once unless it is to stay untried, and
 * only then gives it its name. */
#ifndef SNAPSHOT_IMAGE_CAPTURE_H
#define SNAPSHOT_IMAGE_CAPTURE_H

#include "snapshot/criu/criu.h"
#include "snapshot/image/used_files.h"
#include "snapshot/store/space.h"

struct capture {
  int recording;
  struct space *space;
  const struct criu *criu; /* NULL for the built-in kind */
  pid_t clone;
  int line; /* to the clone, which a library of format 1 does not have; it may be closed meanwhile */
  struct snapshot snapshot;
  bool leaves_files; /* where they are, for a snapshot that is only a test */
  struct file_choice used_files;
  uint64_t wanted; /* set if the size bound was in the way: what the snapshot would have added */
};

/* It takes a while. What a failure leaves, no snapshot names, so a sweep removes it. */
enum status capture_clone(struct capture *capture);

#endif
