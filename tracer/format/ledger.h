/* The ledger: which files a recorded program has opened lately, and which of its descriptors are on them.
 *
 * It is in the program's memory, so each snapshot has it. The recorder reads it from the clone, to learn which files to
 * store, and a replay starts from it. It allocates nothing, so that it moves none of the program's addresses. */
#ifndef TRACER_FORMAT_LEDGER_H
#define TRACER_FORMAT_LEDGER_H

#include "tracer/format/file_calls.h"

#include <stdatomic.h>

#define LEDGER_FILES_MAX 512
#define LEDGER_FDS_MAX 16384

struct ledger_file {
  uint64_t hash;     /* of its path; 0 once it has none */
  uint64_t last_use; /* on the ledger's count of uses */
  uint32_t open_count;
  bool is_written;
  struct file_facts facts; /* from when it was last opened or, if it is open, from the latest snapshot */
  const uint8_t *copy;     /* of all its bytes, only in the snapshot before the first turn; or NULL */
  char path[FILE_PATH_BYTES];
};

/* The recorder reads this much. It goes by `layout`, which changes if anything here does. */
#define LEDGER_LAYOUT UINT64_C(0x317265676465)
struct ledger_files {
  uint64_t layout, count;
  int64_t measured_at; /* nanoseconds since 1970 */
  struct ledger_file files[LEDGER_FILES_MAX];
};

struct ledger_descriptor {
  _Atomic uint32_t file; /* its place, from 1; 0 if it is on none. Only its user reads it without the lock. */
  int flags;
  uint64_t opening; /* duplicates share it */
  uint64_t offset;  /* at the latest snapshot */
};

struct ledger {
  struct ledger_files known;
  char folder[FILE_PATH_BYTES]; /* the working one; "" until it is needed */
  uint64_t uses;
  int fd_limit; /* above the highest that there has been */
  struct ledger_descriptor descriptors[LEDGER_FDS_MAX];
};

extern struct ledger tb__ledger;

#endif
