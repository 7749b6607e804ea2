/* A stored snapshot: CRIU's images of a clone, and a document that says what they need. */
#ifndef SNAPSHOT_SNAPSHOT_H
#define SNAPSHOT_SNAPSHOT_H

#include "snapshot/restore.h"

#define SNAPSHOTS_FOLDER "snapshots"

struct snapshot {
  uint64_t turn;       /* the first after it */
  int64_t time, pause; /* in nanoseconds */
  uint64_t bytes;
};

/* Dumps the clone and stores it, whole and durable or not at all. It takes a while. */
enum status snapshot_store(int recording, const char *criu, pid_t clone, const struct snapshot *snapshot);

/* Removes what an interrupted snapshot_store left. */
void snapshot_discard_partial(int recording, uint64_t turn);

enum status snapshot_describe(int recording, uint64_t turn, struct snapshot *snapshot);

/* Checks the images, and restores them with the first CRIU that can. */
enum status snapshot_restore(int recording, uint64_t turn, struct restored *restored);

#endif
