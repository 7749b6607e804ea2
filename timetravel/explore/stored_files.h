/* Hands a replay the files that its snapshot has stored, for its free runs. */
#ifndef TIMETRAVEL_EXPLORE_STORED_FILES_H
#define TIMETRAVEL_EXPLORE_STORED_FILES_H

#include "timetravel/process/replay.h"

/* Writes the last fields of CONTROL_FREE. `*fd` is then to go with it, unless it is -1. */
enum status write_stored_files(const struct replay *replay, struct writer *out, int *fd);

#endif
