/* All that depends on the processor. */
#ifndef CORE_ARCH_H
#define CORE_ARCH_H

#if !defined(__x86_64__)
#error "Turnback runs on x86-64 only. Its formats also assume little-endian words."
#endif

#define CACHE_LINE 64
#define PAGE_BYTES 4096

/* Tells the processor that this thread is spinning. */
static inline void spin_hint(void) {
  __builtin_ia32_pause();
}

#endif
