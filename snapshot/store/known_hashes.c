#include "snapshot/store/known_hashes.h"

#include <stdatomic.h>

#define ENTRIES_MAX 1024

/* The kernel stamps a file with a clock that lags, so a change soon after another may leave the same stamp. */
#define STAMP_LAG (20 * MILLISECOND)

static struct known {
  _Atomic unsigned count; /* hands out the places */
  struct {
    _Atomic uint64_t key; /* its store pairs with the loads, and publishes the hash */
    struct hash hash;
  } entries[ENTRIES_MAX];
} * known;

void known_hashes_open(void) {
  known = known ? known : tb__allocate_shared(sizeof *known);
}

static int64_t changed_at(const struct stat *info) {
  return info->st_ctim.tv_sec * SECOND + info->st_ctim.tv_nsec;
}

static uint64_t key_of(const struct stat *info) {
  return blend(blend(blend(info->st_dev, info->st_ino), (uint64_t)info->st_size), (uint64_t)changed_at(info)) | 1;
}

bool known_hashes_find(const struct stat *info, struct hash *hash) {
  for (unsigned i = 0; known && i < smaller(known->count, ENTRIES_MAX); i++)
    if (known->entries[i].key == key_of(info)) {
      *hash = known->entries[i].hash;
      return true;
    }
  return false;
}

void known_hashes_add(const struct stat *info, const struct hash *hash, int64_t now) {
  /* A disk that keeps only whole seconds shows none of their parts. */
  int64_t lag = info->st_ctim.tv_nsec ? STAMP_LAG : 2 * SECOND;
  unsigned place = known && known->count < ENTRIES_MAX && changed_at(info) + lag < now ? known->count++ : ENTRIES_MAX;
  if (place >= ENTRIES_MAX)
    return;
  known->entries[place].hash = *hash;
  known->entries[place].key = key_of(info);
}
