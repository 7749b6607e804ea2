/* Between a file's facts and the struct that stat and its like fill. */
#ifndef REPLAY_FILES_STAT_H
#define REPLAY_FILES_STAT_H

#include "replay/files/names.h"

/* These return false, and do nothing, for any other call. */
bool tb__stat_facts(const struct kernel_call *call, struct file_facts *facts);
bool tb__stat_fill(const struct kernel_call *call, const struct file *file);

bool tb__is_stat(const struct kernel_call *call);
bool tb__stat_stops_at_link(const struct kernel_call *call);

#endif
