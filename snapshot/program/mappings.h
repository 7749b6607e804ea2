/* A process's memory mappings, as /proc lists them at one moment. */
#ifndef SNAPSHOT_PROGRAM_MAPPINGS_H
#define SNAPSHOT_PROGRAM_MAPPINGS_H

#include "core/base/base.h"

#include <sys/types.h>

enum mapping_owner {
  OWNER_PROGRAM,
  OWNER_VDSO,      /* the kernel's code for clocks */
  OWNER_VDSO_DATA, /* which that code finds at a fixed distance */
  OWNER_KERNEL,    /* anything else that the kernel has put there */
};

struct mapping {
  void *start;
  size_t size;
  int protection;  /* as for mmap */
  uint64_t offset; /* in its file */
  bool shared;
  enum mapping_owner owner;
  bool deleted;     /* it is of a file that has no name any more */
  const char *path; /* NULL unless it is a file that still has a name */

  /* These are known only with the flags. */
  bool wiped;         /* a fork gets zeros in its place */
  bool unforked;      /* a fork gets nothing */
  bool grows_down;    /* as the main thread's stack does */
  bool wants_huge;    /* MADV_HUGEPAGE */
  bool has_own_pages; /* some are neither zeros that were never touched, nor as its file has them */
};

struct mappings {
  char *text, *rest;
};

/* False, with errno set, on failure. The flags take the kernel a walk through every page. */
bool tb__mappings_open(struct mappings *mappings, pid_t pid, bool with_flags);
bool tb__mappings_read(struct mappings *mappings, int fd); /* of either file in /proc */
bool tb__mappings_next(struct mappings *mappings, struct mapping *mapping);
void tb__mappings_close(struct mappings *mappings);

/* Whether a path from /proc is marked as that of a deleted file. */
bool tb__is_deleted(const char *path);

#endif
