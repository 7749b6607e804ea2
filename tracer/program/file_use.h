/* Keeps the ledger of a recorded program's files up to date. */
#ifndef TRACER_PROGRAM_FILE_USE_H
#define TRACER_PROGRAM_FILE_USE_H

#include "tracer/format/ledger.h"

/* Before a call is made, since another thread may get a descriptor as soon as it is closed. Returns whether the call
 * closes one of the ledger's. */
bool tb__file_use_before(const struct kernel_call *call);

struct opened_file {
  struct file_facts facts;
  bool is_new;
};

/* After it. Returns whether it is on a file; if it has opened one, that is described. */
bool tb__file_use_after(const struct kernel_call *call, struct opened_file *opened);

/* For a file that the runtime has used on the program's behalf. */
void tb__file_use_note(const char *name, bool writes);

/* While no worker runs, around the fork of a clone. The first finds the size of each open file, and the offset in it.
 * It also copies those that are written, up to so many bytes in all: a short run may have changed them before the
 * recorder gets to them.
 */
void tb__file_use_measure(uint64_t copy_bytes);
void tb__file_use_drop_copies(void);

#endif
