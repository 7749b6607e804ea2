/* The files through which a clone's memory is read: the receiving side of snapshot/program/offer.h. */
#ifndef SNAPSHOT_BUILTIN_CLONE_FILES_H
#define SNAPSHOT_BUILTIN_CLONE_FILES_H

#include "core/base/status.h"
#include "snapshot/program/offer.h"

#include <sys/types.h>

struct clone_files {
  int fds[CLONE_FILES_SENT];
  struct resume_point resume; /* zeros, for a library of format 1 */
  off_t ledger;               /* the address of its ledger's files. An earlier library has something else there. */
};
#define AUTO_CLONE_FILES __attribute__((cleanup(clone_files_close))) struct clone_files
#define NO_CLONE_FILES ((struct clone_files){{-1, -1, -1}})
void clone_files_close(struct clone_files *files);

/* Waits until the clone is ready to be read. */
enum status clone_files_receive(int line, struct clone_files *files);

/* Has the clone close its line, for CRIU, and waits until it has. */
enum status clone_leave_for_criu(int line);

/* A library of format 1 has no line. This opens the list of mappings alone. */
enum status clone_files_open(pid_t clone, struct clone_files *files);

#endif
