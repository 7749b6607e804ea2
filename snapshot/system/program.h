/* The program that a user names: whether it can be run, and how Turnback's library gets into it. */
#ifndef SNAPSHOT_SYSTEM_PROGRAM_H
#define SNAPSHOT_SYSTEM_PROGRAM_H

#include "core/base/status.h"

/* These find it as a shell would, and set `*path` for the caller to free. A script passes: it may exec a program.
 * The first is for one that must be linked with Turnback. */
enum status program_find(const char *name, char **path);

/* `*preload`, for the caller to free too, is the library for guests; or NULL if the program needs none. */
enum status program_find_any(const char *name, char **path, char **preload, bool *is_script);

#endif
