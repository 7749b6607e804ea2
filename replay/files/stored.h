/* Completes the copy of the files where free runs are to start, from two sources.
 *
 * One is the rest of the recording: a fork replays ahead, and notes what it reads of files that nothing has written
 * meanwhile. The other is what the snapshot has stored. The program ran on while that was copied, so the fork also
 * notes what was written until the copying had ended, and those bytes of the stored files are not used. */
#ifndef REPLAY_FILES_STORED_H
#define REPLAY_FILES_STORED_H

#include "tracer/format/wire.h"

/* `stored` is the list of files that came with CONTROL_FREE, and `fd` has their bytes. The journal is as the fork has
 * left it, or is not open. */
void tb__files_complete(struct reader list, int fd);

#define SPOILED_WORDS "changed while it was being stored"

/* Whether any of those had changed while it was copied. */
bool tb__files_any_changed(struct reader stored);

#endif
