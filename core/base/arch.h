/* All that depends on the processor. */
#ifndef CORE_BASE_ARCH_H
#define CORE_BASE_ARCH_H

#if !defined(__x86_64__)
#error "Turnback runs on x86-64 only. Its formats also assume little-endian words."
#endif

#include "core/base/base.h"

#include <linux/audit.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <ucontext.h>

#define PAGE_BYTES ((size_t)4096)
#define HUGE_PAGE_BYTES ((size_t)2 << 20)
#define THIS_AUDIT_ARCH AUDIT_ARCH_X86_64

/* A program that exists wherever this processor's programs run. */
#define SYSTEM_LOADER "/lib64/ld-linux-x86-64.so.2"

/* Tells the processor that this thread is spinning. */
static inline void spin_hint(void) {
  __builtin_ia32_pause();
}

static inline void prefetch_for_writing(const void *address) {
  __asm__("prefetchw %a0" : : "p"(address));
}

#define SHORT_TEXT_BYTES 16

/* Copies that many bytes, and tells whether the text has ended within them. */
static inline __attribute__((no_sanitize("address", "thread"))) bool copy_short_text(char *to, const char *from) {
  typedef char bytes __attribute__((vector_size(SHORT_TEXT_BYTES), aligned(1), may_alias));
  bytes text = *(bytes *)to = *(const bytes *)from;
  return __builtin_ia32_pmovmskb128((bytes)(text == 0));
}

static inline __attribute__((always_inline)) void *stack_pointer_here(void) {
  void *pointer;
  __asm__ volatile("mov %%rsp, %0" : "=r"(pointer));
  return pointer;
}

static inline void *thread_pointer_here(void) {
  void *pointer;
  __asm__ volatile("mov %%fs:0, %0" : "=r"(pointer));
  return pointer;
}

/* Gives this thread another's thread-local variables. The instruction is far quicker, where it is allowed. */
static inline void write_thread_pointer(void *pointer) {
  __asm__ volatile("wrfsbase %0" : : "r"(pointer) : "memory");
}

/* How a thread rounds, and which exceptions it traps or has seen. */
struct float_modes {
  uint32_t sse, x87;
};

static inline struct float_modes float_modes_here(void) {
  uint16_t control;
  __asm__ volatile("fnstcw %0" : "=m"(control));
  return (struct float_modes){__builtin_ia32_stmxcsr(), control};
}

static inline void write_float_modes(struct float_modes modes) {
  __builtin_ia32_ldmxcsr(modes.sse);
  __asm__ volatile("fldcw %0" : : "m"((uint16_t){modes.x87}));
}

/* ---- System calls that are never trapped. Their code lies between the first two of these addresses. ---- */

extern const char tb__trusted_start[] __attribute__((visibility("hidden")));
extern const char tb__trusted_end[] __attribute__((visibility("hidden")));
extern const char tb__trusted_address[] __attribute__((visibility("hidden"))); /* as a seccomp filter sees it */

/* Returns -errno on failure. */
long tb__trusted_syscall(long number, const long arguments[6]);
#define TRUSTED(name, ...) tb__trusted_syscall(SYS_##name, (const long[6]){__VA_ARGS__})

#define CALL_NOT_MADE (-513) /* which the kernel never returns */

/* Makes the call unless `*pending` is set. A signal's handler that sets it must then call the second function. */
long tb__call_unless(long number, const long arguments[6], const _Atomic unsigned *pending);
void tb__call_interrupt(ucontext_t *context);

/* What a signal's handler returns to. Debuggers know such code by the word "sigaction" in its name. */
void tb__sigaction_return(void);

/* Makes a trapped clone or vfork whose child shares this memory. The child goes on where the trap was, on `stack` or,
 * if that is NULL, on the trapped one. */
long tb__trapped_clone(long number, const ucontext_t *context, char *stack);

/* Has a trapped rt_sigreturn made anew from trusted code. */
void tb__trapped_sigreturn(ucontext_t *context);

/* Defines the weak function `name`, whose arguments must be integers or pointers. It calls `chooser(&argument)`, and
 * jumps to the function that this returns, as if its own caller had called that. */
#define FORWARDING_ENTRY(name, argument, chooser)                                          \
  __asm__(".pushsection .text\n.weak " #name "\n.type " #name ", @function\n" #name ":\n"  \
          ".cfi_startproc\n"                                                               \
          "lea " #argument "(%rip), %r10; lea " #chooser "(%rip), %r11; jmp tb__forward\n" \
          ".cfi_endproc\n.size " #name ", . - " #name "\n.popsection\n")

/* ---- Running a function on another stack, which it can leave and come back to ---- */

struct coroutine {
  void *caller, *own; /* stack pointers */
  uint64_t filler;    /* what the function finds in the registers that it must preserve */
};

/* These two return true once the function has returned, and false when it yields. */
bool tb__coroutine_start(void *first, void *second, void *third, void (*function)(void), struct coroutine *coroutine,
                         void *stack);
bool tb__coroutine_resume(struct coroutine *coroutine);
void tb__coroutine_yield(struct coroutine *coroutine);

/* ---- Filling what a program must not depend on ---- */

#define FILLER_BYTE 0xc5
#define FILLED_STACK_BYTES 32768

/* The stack that may be filled; empty unless this replay looks for undefined bytes. */
extern struct stack_range { char *low, *high; } tb__filled_stack __attribute__((visibility("hidden")));

/* Fills the scratch registers and the stack below the caller, if it is that one. Returns `value`. */
uint64_t tb__fill_stack(uint64_t value);

/* Whether the word at `offset`, among the `size` bytes at `base`, is where setjmp or swapcontext has saved registers.
 */
bool tb__is_saved_register(const uint8_t *base, size_t size, size_t offset);

/* In a handler for SIGSYS: the arguments of the call that was trapped, where it is, and what it is to return. */
void tb__trapped_arguments(const ucontext_t *context, long arguments[6]);
const void *tb__trapped_address(const ucontext_t *context);
void tb__trapped_return(ucontext_t *context, long result);

#endif
