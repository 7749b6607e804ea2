/* Details: what a turn or main did beyond messages, spawns and tb_call. Each is an entry, and bytes in the data stream.
 * docs/trace-format.md describes them. */
#ifndef TRACER_FORMAT_DETAILS_H
#define TRACER_FORMAT_DETAILS_H

#include "core/outside/kernel_call.h"
#include "core/outside/watch.h"
#include "tracer/format/wire.h"

/* The values of these enums are stored in the trace. */
enum detail_kind {
  DETAIL_KERNEL_CALL = 0,
  DETAIL_LIBRARY_CALL = 1,
  DETAIL_EVENT = 2,
  DETAIL_DIGEST = 3,  /* of the actor's state, after the turn */
  DETAIL_OUTPUT = 4,  /* a hash of what went to standard output and standard error */
  DETAIL_PRINTED = 5, /* what main wrote there */
  DETAIL_SEED = 6,    /* of the area */
  DETAIL_SIGNAL = 7,  /* the siginfo_t that a guest's handler gets */
  DETAIL_KINDS = 8,
};

/* What an event needs in replay. */
enum event_need {
  NEED_WAIT = 0,    /* until another worker's turn has come so far */
  NEED_RESULT = 1,  /* it did not simply succeed */
  NEED_RECLAIM = 2, /* these blocks, which unwatched code had freed */
};

enum call_flag {
  CALL_IS_OPTIONAL = 1, /* a replay that does not make it has not diverged */
  CALL_IS_LOADERS = 2,
  CALL_IS_SIMULABLE = 4, /* a free run makes up its own answer */
  CALL_IS_FAULT = 8,     /* it is tb_fault, or a free run has made it fail */
  CALL_IS_ON_FILE = 16,  /* on a file or folder that the ledger keeps track of; see ledger.h */
};

/* How a mapping gets its contents. */
enum contents_kind {
  CONTENTS_ZEROS = 0,
  CONTENTS_HERE = 1,
  CONTENTS_STORED = 2, /* the recording has the file, under a key */
};

/* A turn's count of each kind of event rises by one as an event begins, and again as it ends. A place in a turn is such
 * a count, and its kind. */
#define PLACE_END 0

static inline uint64_t place_of(enum event_kind kind, uint64_t count) {
  return count << 2 | kind;
}

/* What both kinds of call start with. */
struct call_head {
  uint64_t number; /* a system call's; for a library's, its errno */
  unsigned flags;
  uint16_t hash;
  int64_t result;
};

struct call_head tb__call_head_read(struct reader *detail);

/* These go by `call->result`. */
uint16_t tb__kernel_call_hash(const struct kernel_call *call);
unsigned tb__kernel_call_flags(const struct kernel_call *call);

/* These give `add` the detail in parts. */
void tb__kernel_call_encode(const struct kernel_call *call, unsigned more_flags, visit_bytes *add, void *context);
void tb__library_call_encode(const tb_syscall *call, const tb_io *io, uint16_t hash, int64_t value, visit_bytes *add,
                             void *context);

/* Whether the detail is of that very call. */
bool tb__kernel_call_fits(struct reader detail, const struct kernel_call *call);

/* Whether the data that it sent, if any, is the same too. */
bool tb__kernel_call_sent_the_same(struct reader detail, const struct kernel_call *call, uint32_t *hash);

/* These give the call its result and fill its buffers. The first leaves `detail` at whatever follows those. */
void tb__kernel_call_apply(struct reader *detail, struct kernel_call *call);
int64_t tb__library_call_apply(struct reader detail, tb_io *io);

uint64_t tb__hash_output(uint64_t hash, const void *bytes, size_t size);

#endif
