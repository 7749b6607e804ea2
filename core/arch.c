#include "core/arch.h"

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
