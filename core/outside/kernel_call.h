/* One system call of the program's: making it, and finding its inputs and outputs by the table. */
#ifndef CORE_OUTSIDE_KERNEL_CALL_H
#define CORE_OUTSIDE_KERNEL_CALL_H

#include "core/outside/call_table.h"

#include <ucontext.h>

struct kernel_call {
  long number, arguments[6];
  ucontext_t *trap; /* NULL if an interposer makes it */
  long result;      /* -errno on failure */
  /* Set by tb__kernel_call_prepare. */
  struct call_spec spec;
  uint32_t room; /* a length that the kernel will overwrite */
};

static inline bool has_failed(long result) {
  return (unsigned long)result > -4096UL;
}

/* Really makes it. A forked child returns from here too, with 0. */
long tb__kernel_call_make(struct kernel_call *call);

/* Whether it starts a process with a memory of its own. */
bool tb__kernel_call_forks(const struct kernel_call *call);

/* Whether the dynamic loader makes it. */
bool tb__kernel_call_is_loaders(const struct kernel_call *call);

/* Whether it writes to standard output or standard error. */
bool tb__kernel_call_prints(const struct kernel_call *call);

typedef void visit_bytes(void *context, void *bytes, size_t size);

/* These go by `result`. The first visits what the kernel has filled, each length before the buffer that it measures:
 * so the same walk serves to store them and to put them back. The second visits the data that went out. */
void tb__each_output(const struct kernel_call *call, visit_bytes *visit, void *context);
void tb__each_sent(const struct kernel_call *call, visit_bytes *visit, void *context);

#endif
