#include "core/arch.h"

#include "core/base.h"

#include <string.h>
#include <sys/platform/x86.h>

/* AVX512VL comes with AVX512BW on every processor, and to ask glibc 2.36 for it overflows a shift. */
char *tb__processor_features(void) {
#define FEATURE(name) \
  { #name, CPU_FEATURE_ACTIVE(name) }
  const struct {
    const char *name;
    bool active;
  } features[] = {
      FEATURE(SSE3),        FEATURE(SSSE3),        FEATURE(SSE4_1),   FEATURE(SSE4_2),   FEATURE(POPCNT),
      FEATURE(LZCNT),       FEATURE(MOVBE),        FEATURE(BMI1),     FEATURE(BMI2),     FEATURE(ADX),
      FEATURE(FMA),         FEATURE(FMA4),         FEATURE(F16C),     FEATURE(AVX),      FEATURE(AVX2),
      FEATURE(AVX512F),     FEATURE(AVX512CD),     FEATURE(AVX512BW), FEATURE(AVX512DQ), FEATURE(AVX512_IFMA),
      FEATURE(AVX512_VBMI), FEATURE(AVX512_VBMI2), FEATURE(AES),      FEATURE(VAES),     FEATURE(PCLMULQDQ),
      FEATURE(VPCLMULQDQ),  FEATURE(SHA),          FEATURE(GFNI),     FEATURE(RDRAND),   FEATURE(RDSEED),
      FEATURE(XSAVE),       FEATURE(XSAVEC),       FEATURE(RTM)};
  char *names = tb__allocate(COUNT(features) * sizeof "AVX512_VBMI2 "), *end = stpcpy(names, " ");
  for (size_t i = 0; i < COUNT(features); i++)
    if (features[i].active)
      end = stpcpy(stpcpy(end, features[i].name), " ");
  return names;
}

/* Moves the C arguments into the kernel's registers. The label after `syscall` is where the kernel sees it called from.
 */
__asm__(".text\n"
        ".globl tb__trusted_syscall, tb__trusted_address\n"
        ".hidden tb__trusted_syscall, tb__trusted_address\n"
        ".type tb__trusted_syscall, @function\n"
        "tb__trusted_syscall:\n"
        "  .cfi_startproc\n"
        "  mov %rdi, %rax\n"
        "  mov 40(%rsi), %r9\n"
        "  mov 32(%rsi), %r8\n"
        "  mov 24(%rsi), %r10\n"
        "  mov 16(%rsi), %rdx\n"
        "  mov (%rsi), %rdi\n"
        "  mov 8(%rsi), %rsi\n"
        "  syscall\n"
        "tb__trusted_address:\n"
        "  ret\n"
        "  .cfi_endproc\n"
        ".size tb__trusted_syscall, . - tb__trusted_syscall\n");

void tb__trapped_arguments(const ucontext_t *context, long arguments[6]) {
  static const int registers[] = {REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9};
  for (int i = 0; i < 6; i++)
    arguments[i] = context->uc_mcontext.gregs[registers[i]];
}

void tb__trapped_return(ucontext_t *context, long result) {
  context->uc_mcontext.gregs[REG_RAX] = result;
}
