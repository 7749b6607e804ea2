/* Answers a free run's system calls from the copy of the files. No real file is touched. */
#ifndef REPLAY_FILES_ANSWER_H
#define REPLAY_FILES_ANSWER_H

#include "replay/files/descriptors.h"

/* Sets the call's result, or returns false if the copy does not know enough. A new descriptor gets the number `wanted`
 * if it can. For an open, `*opened` is then the file. */
bool tb__files_answer(struct kernel_call *call, long wanted, const struct file **opened);

/* The bytes that a call of mmap would map, for the caller to free; or NULL. */
uint8_t *tb__files_mapped_bytes(const struct kernel_call *call, size_t *size);

/* After a false or NULL from those: what the run lacked, in words that follow "it"; or "" if it was not a file. */
const char *tb__files_lack(void);

/* Whether the program's own calls may have changed that. If so, a recorded answer is right only while all of those have
 * been the recorded ones. */
bool tb__files_lack_is_programs(void);

/* For the functions that share that job. The last two return false. */
void tb__files_lack_nothing(void);
bool tb__files_lack_name(const char *path);
bool tb__files_lack_bytes(const struct file *file);

#endif
