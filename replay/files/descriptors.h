/* The descriptors that are on files of the copy. None of them is a real one. */
#ifndef REPLAY_FILES_DESCRIPTORS_H
#define REPLAY_FILES_DESCRIPTORS_H

#include "replay/files/names.h"

#include <sys/uio.h>

/* What duplicates of a descriptor share. */
struct opening {
  struct file *file;
  uint64_t offset;
  int flags, lock; /* that is LOCK_SH, LOCK_EX or 0 */
  unsigned descriptors;
};

/* Whether this replay keeps the copy at all. */
extern bool tb__files_are_kept;

/* Starts from the ledger of the snapshot, if there is one, or else from that working folder. */
void tb__files_begin(const char *folder);

/* Turns that ran at the same time are replayed one after the other, so a number may be given out again before it has
 * been closed. These then take the descriptor that the running actor used last. */
struct opening *tb__opening_on(int fd);
void tb__descriptor_close(int fd);

struct opening *tb__opening_new(struct file *file, int flags);
void tb__descriptor_add(int fd, struct opening *opening);
void tb__opening_unlock(struct opening *opening);

/* `wanted`, if that is free and not below `least`; or else one that a socket is unlikely to have. */
int tb__descriptor_choose(long wanted, long least);

/* False if the path is none that the copy could have. */
bool tb__files_resolve(struct named_file named, char path[FILE_PATH_BYTES]);

const char *tb__files_folder(void); /* the working one, or "" */
void tb__files_enter_folder(const char *path);

/* What a call that reads or writes is to move, and where. `count` is 0 for any other call. */
struct transfer {
  bool writes, is_placed; /* the second: it does not use the opening's offset */
  uint64_t offset;
  const struct iovec *parts; /* NULL: the one is `only` */
  struct iovec only;
  size_t count;
};
struct transfer tb__transfer_of(const struct kernel_call *call, const struct opening *opening);

static inline struct iovec transfer_part(const struct transfer *transfer, size_t index) {
  return transfer->parts ? transfer->parts[index] : transfer->only;
}

#endif
