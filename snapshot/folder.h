/* Listing, measuring, syncing and removing folders. A name is relative to the descriptor before it. */
#ifndef SNAPSHOT_FOLDER_H
#define SNAPSHOT_FOLDER_H

#include "core/base.h"

/* Calls `visit` on each entry, with the open folder, until it returns false. False if that happens, or on an error. */
bool folder_each(int parent, const char *name, bool (*visit)(int folder, const char *entry, void *context),
                 void *context);

/* The sum of the sizes of the files in it, at any depth. */
uint64_t folder_bytes(int parent, const char *name);

/* The entries named as a turn number and then `suffix`, in order, for the caller to free. */
uint64_t *folder_turns(int parent, const char *name, const char *suffix, size_t *count);

/* Makes a file's contents, or a folder's entries, durable. */
bool sync_path(int parent, const char *name);

/* Both, for a folder and each file in it. */
bool folder_sync(int parent, const char *name);

void folder_remove(int parent, const char *name);

#endif
