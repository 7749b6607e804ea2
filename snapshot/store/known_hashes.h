/* The hashes of programs and libraries that have not changed since they were last read. To read those again for each
 * snapshot would cost more than all else in a small one. */
#ifndef SNAPSHOT_STORE_KNOWN_HASHES_H
#define SNAPSHOT_STORE_KNOWN_HASHES_H

#include "core/base/base.h"

#include <sys/stat.h>

#define HASH_BYTES 32

struct hash {
  char hex[2 * HASH_BYTES + 1];
};

/* From now on, this process and its forks remember them together. Without it, none is known. */
void known_hashes_open(void);

/* `info` is from before the file was read, and `now`, on the wall clock, from before that. */
bool known_hashes_find(const struct stat *info, struct hash *hash);
void known_hashes_add(const struct stat *info, const struct hash *hash, int64_t now);

#endif
