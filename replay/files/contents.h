/* The bytes of one file, some of which may not be known. */
#ifndef REPLAY_FILES_CONTENTS_H
#define REPLAY_FILES_CONTENTS_H

#include "replay/state/table.h"

/* A byte is in `pages`; or else it is zero, if it lies past `original_size`; or else it may be in `stored`. */
struct file_contents {
  struct table *pages;
  uint64_t original_size;
  const uint8_t *stored;
  uint64_t stored_size;
  uint8_t *spoiled; /* a bit for each stored byte that is not to be trusted; or NULL */
};

/* False if any of them is not known. */
bool tb__contents_read(const struct file_contents *contents, uint64_t offset, void *bytes, size_t size);

/* How many bytes from there on, up to `size`, are like the first in being known or not. */
size_t tb__contents_stretch(const struct file_contents *contents, uint64_t offset, size_t size, bool *known);

/* False if that would take more memory than all files together may have. */
bool tb__contents_write(struct file_contents *contents, uint64_t offset, const void *bytes, size_t size);

/* Makes all from there on zeros. */
void tb__contents_cut(struct file_contents *contents, uint64_t size);

/* Leaves that many bytes, none of them known. */
void tb__contents_forget(struct file_contents *contents, uint64_t size);

void tb__contents_spoil(struct file_contents *contents, uint64_t offset, uint64_t size);

#endif
