/* The manifest: how the program was started and, once it is gone, how it ended. docs/trace-format.md has the keys. */
#ifndef SNAPSHOT_MANIFEST_H
#define SNAPSHOT_MANIFEST_H

#include "snapshot/document.h"

#include <sys/types.h>

#define MANIFEST_NAME "manifest.json"

/* Describes a program that waits before main, and stores it. `libraries` has their paths, as bytes_to_json gives them,
 * in the order that they were loaded; `loader` is the place of the dynamic loader among them, or -1. */
enum status manifest_describe(int recording, pid_t program, const json_t *libraries, int loader, json_t **manifest);

/* Adds the ending. `cut` is why the trace stops before it, or NULL. */
void manifest_set_ending(json_t *manifest, int wait_status, const char *cut);

/* False if there is no ending yet. `*cut` lasts as long as the manifest. */
bool manifest_ending(const json_t *manifest, int *wait_status, const char **cut);

#endif
