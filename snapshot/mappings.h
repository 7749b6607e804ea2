/* A process's memory mappings, as /proc lists them at one moment. */
#ifndef SNAPSHOT_MAPPINGS_H
#define SNAPSHOT_MAPPINGS_H

#include "core/base.h"

#include <sys/types.h>

struct mapping {
  void *start;
  size_t size;
  bool writable, shared;
  const char *path; /* NULL unless it is a file that still has a name */
};

struct mappings {
  char *text, *rest;
};

/* False, with errno set, on failure. */
bool tb__mappings_open(struct mappings *mappings, pid_t pid);
bool tb__mappings_next(struct mappings *mappings, struct mapping *mapping);
void tb__mappings_close(struct mappings *mappings);

#endif
