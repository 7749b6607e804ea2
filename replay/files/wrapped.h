/* tb_file_read and its like, on the copy of the files. Each is one recorded call, whose system calls are not seen. */
#ifndef REPLAY_FILES_WRAPPED_H
#define REPLAY_FILES_WRAPPED_H

#include <turnback.h>

/* After the call has had its recorded answer. Keeps errno. */
void tb__files_learn_wrapped(const tb_syscall *call, const tb_io *io, int64_t value);

/* Answers as `perform` would, with errno; or returns false, as tb__files_answer does. */
bool tb__files_answer_wrapped(const tb_syscall *call, tb_io *io, int64_t *value);

#endif
