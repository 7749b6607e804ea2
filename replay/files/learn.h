/* Keeps the copy up to date as recorded calls are replayed. What they write is written to it; and what they read, or
 * find, is what was there. */
#ifndef REPLAY_FILES_LEARN_H
#define REPLAY_FILES_LEARN_H

#include "replay/files/descriptors.h"

/* The call is on a file, and has had its answer. `rest` is what its detail holds after that. */
void tb__files_learn(const struct kernel_call *call, struct reader rest);

/* The parts of that. The first takes NULL for no facts, and gives NULL for a file that the copy cannot have. */
struct file *tb__files_learn_present(const char *path, const struct file_facts *facts);
void tb__files_learn_absent(const char *path);
void tb__files_learn_no_folder(const char *path); /* so it could not be made */
void tb__files_learn_bytes(struct file *file, uint64_t offset, const uint8_t *bytes, size_t size);
void tb__files_learn_replaced(const char *path); /* what had the path is about to lose it, or all its bytes */

#endif
