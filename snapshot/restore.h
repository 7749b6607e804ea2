/* Brings a dumped clone back, in namespaces of its own, so that any number of restores can run side by side. */
#ifndef SNAPSHOT_RESTORE_H
#define SNAPSHOT_RESTORE_H

#include "snapshot/criu.h"
#include "snapshot/document.h"

struct restore_request {
  const struct criu *criu;
  int images;          /* an open scratch folder, which is used up */
  int recording;       /* where the stored copies of `files` are */
  const json_t *files; /* entries of the store, or NULL; copies stand in for those that have changed */
  int64_t patience;
};

/* The keeper is process 1 of the namespaces, and the clone's parent. To kill it is to kill all that was restored. */
struct restored {
  pid_t keeper;
  int reports;
  int socket; /* the clone has the other end */
};

/* On failure, nothing is left to end or close. */
enum status restore_clone(const struct restore_request *request, struct restored *restored);

/* Waits for the clone to end, and returns its wait status. */
int restored_wait(const struct restored *restored);

/* Ends it, and fails unless it woke first and spoke. */
enum status restored_check_and_end(struct restored *restored, int64_t patience);

#endif
