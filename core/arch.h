/* All that depends on the processor. */
#ifndef CORE_ARCH_H
#define CORE_ARCH_H

#if !defined(__x86_64__)
#error "Turnback runs on x86-64 only. Its formats also assume little-endian words."
#endif

#include <linux/audit.h>
#include <ucontext.h>

#define CACHE_LINE 64
#define HUGE_PAGE_BYTES ((size_t)2 << 20)
#define THIS_AUDIT_ARCH AUDIT_ARCH_X86_64

/* A program that exists wherever this processor's programs run. */
#define SYSTEM_LOADER "/lib64/ld-linux-x86-64.so.2"

/* The optional instruction sets that libraries here may choose, each between two spaces, for the caller to free. */
char *tb__processor_features(void);

/* Tells the processor that this thread is spinning. */
static inline void spin_hint(void) {
  __builtin_ia32_pause();
}

static inline void prefetch_for_writing(const void *address) {
  __asm__("prefetchw %a0" : : "p"(address));
}

/* Makes a system call from an address that a seccomp filter can recognise. Returns -errno on failure. */
long tb__trusted_syscall(long number, const long arguments[6]);
extern const char tb__trusted_address[] __attribute__((visibility("hidden")));

/* In a handler for SIGSYS: the arguments of the call that was trapped, and what it is to return. */
void tb__trapped_arguments(const ucontext_t *context, long arguments[6]);
void tb__trapped_return(ucontext_t *context, long result);

#endif
