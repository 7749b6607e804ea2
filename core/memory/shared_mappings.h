/* The memory that watched code has mapped as shared. Others may change it at any time, so a snapshot copies it while
 * the workers stand still, and a warning can name it. */
#ifndef CORE_MEMORY_SHARED_MAPPINGS_H
#define CORE_MEMORY_SHARED_MAPPINGS_H

#include "core/base/base.h"

#define SHARED_MAPPINGS_MAX 64
#define MAPPING_NAME_BYTES 128

struct shared_mapping {
  char *start;
  _Atomic size_t size; /* 0: none. Its store pairs with the loads, and publishes the rest. */
  char name[MAPPING_NAME_BYTES];
  void *copy; /* between a safepoint and its fork, and in the clone; otherwise NULL */
  size_t copy_size;
  uint64_t offset; /* in its file */
  bool is_writable;
};

extern struct shared_mapping tb__shared_mappings[SHARED_MAPPINGS_MAX];

/* `arguments` are those of mmap. `name` is that of its file, or "". */
void tb__shared_mapping_add(void *start, const long arguments[6], const char *name);
void tb__shared_mapping_move(const void *from, void *to, size_t size);
void tb__shared_mappings_remove(const void *start, size_t size);

/* NULL if there is none. */
const struct shared_mapping *tb__shared_mapping_at(const void *address);

/* The file's path, or "". */
void tb__name_of_file(int fd, char *name, size_t room);

#endif
