/* The ways in which bytes reach a file without a write: from another descriptor, or through a shared mapping. */
#ifndef REPLAY_FILES_COPYING_H
#define REPLAY_FILES_COPYING_H

#include "replay/files/descriptors.h"

/* For a call that tb__call_copies. The first is for one that has been made. The second makes it, and gives its result;
 * or returns false if either end is not in the copy, or the bytes are not known. */
void tb__files_learn_copy(const struct kernel_call *call);
bool tb__files_copy(const struct kernel_call *call, long *result);

/* Takes into that stretch of the file what the program has stored in its shared mappings of it. */
void tb__file_take_stores(struct file *file, uint64_t offset, uint64_t size);

/* The same for any file, before that memory is unmapped. */
void tb__files_before_unmapping(const char *start, size_t size);

/* Whether a shared mapping has any of that stretch. A write there would not show in it. */
bool tb__file_is_mapped(const struct file *file, uint64_t offset, uint64_t size);

#endif
