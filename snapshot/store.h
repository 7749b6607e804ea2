/* The program and its libraries, each kept once in the recording under the hash of its content. */
#ifndef SNAPSHOT_STORE_H
#define SNAPSHOT_STORE_H

#include "snapshot/document.h"

#define FILES_FOLDER "files"

/* Stores what can be read at `source`, as the file that lives at `path`. Appends {"path", "hash"} to `files`. */
enum status store_add(int recording, const char *source, const char *path, json_t *files);

/* Whether one of those entries still has its content at its own path. */
bool store_is_in_place(const json_t *file);

/* Checks the stored copy of an entry, and gives its name within the recording, for the caller to free. */
enum status store_find(int recording, const json_t *file, char **name);

#endif
