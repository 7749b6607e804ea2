#include "core/base/arch.h"

#include <string.h>

#define GLOBAL(name) ".globl " #name "\n.hidden " #name "\n"
#define BEGIN(name) GLOBAL(name) ".type " #name ", @function\n" #name ":\n"
#define END(name) ".size " #name ", . - " #name "\n"
#define LOAD_CALL                                                                                  \
  "mov %rdi, %rax; mov 40(%rsi), %r9; mov 32(%rsi), %r8; mov 24(%rsi), %r10; mov 16(%rsi), %rdx\n" \
  "mov (%rsi), %rdi; mov 8(%rsi), %rsi\n"

/* What the child of a trapped clone starts with. */
struct child_registers {
  greg_t rbx, rbp, r12, r13, r14, r15, rdi, rsi, rdx, r10, r8, r9, rip, rsp;
  uint32_t mxcsr, control_word;
};

long tb__clone_with(long number, const struct child_registers *registers);

extern const char tb__call_checked[], tb__call_instruction[], tb__call_not_made[];

_Static_assert(CALL_NOT_MADE + 513 == 0, "the code below has it written out");

/* clang-format off */
__asm__(".text\n"
        GLOBAL(tb__trusted_start) GLOBAL(tb__trusted_end) GLOBAL(tb__trusted_address)
        /* The label after `syscall` is where the kernel sees it called from. */
        BEGIN(tb__trusted_syscall)
        "tb__trusted_start:\n"
        "  .cfi_startproc\n"
        LOAD_CALL
        "  syscall\n"
        "tb__trusted_address:\n"
        "  ret\n"
        "  .cfi_endproc\n"
        END(tb__trusted_syscall)

        BEGIN(tb__call_unless)
        "  .cfi_startproc\n"
        GLOBAL(tb__call_checked) GLOBAL(tb__call_instruction) GLOBAL(tb__call_not_made)
        "  mov %rdx, %r11\n"
        LOAD_CALL
        "tb__call_checked:\n"
        "  cmpl $0, (%r11)\n"
        "  jne tb__call_not_made\n"
        "tb__call_instruction:\n"
        "  syscall\n"
        "  ret\n"
        "tb__call_not_made:\n"
        "  mov $-513, %rax\n"
        "  ret\n"
        "  .cfi_endproc\n"
        END(tb__call_unless)

        BEGIN(tb__clone_with)
        "  .cfi_startproc\n"
        "  push %rbx\n"
        "  .cfi_adjust_cfa_offset 8\n"
        "  .cfi_offset rbx, -16\n"
        "  mov %rdi, %rax\n"
        "  mov %rsi, %rbx\n"
        "  mov 48(%rbx), %rdi\n"
        "  mov 56(%rbx), %rsi\n"
        "  mov 64(%rbx), %rdx\n"
        "  mov 72(%rbx), %r10\n"
        "  mov 80(%rbx), %r8\n"
        "  mov 88(%rbx), %r9\n"
        "  syscall\n"
        "  test %rax, %rax\n"
        "  jz 1f\n"
        "  pop %rbx\n"
        "  .cfi_adjust_cfa_offset -8\n"
        "  ret\n"
        "1:.cfi_undefined rip\n"
        "  ldmxcsr 112(%rbx)\n"
        "  fldcw 116(%rbx)\n"
        "  mov 8(%rbx), %rbp\n"
        "  mov 16(%rbx), %r12\n"
        "  mov 24(%rbx), %r13\n"
        "  mov 32(%rbx), %r14\n"
        "  mov 40(%rbx), %r15\n"
        "  mov 96(%rbx), %rcx\n"
        "  mov 104(%rbx), %r11\n"
        "  mov (%rbx), %rbx\n"
        "  mov %r11, %rsp\n"
        "  jmp *%rcx\n"
        "  .cfi_endproc\n"
        END(tb__clone_with)

        /* Unwinders know these very bytes, if no frame description covers them or the one before. */
        "  nop\n"
        BEGIN(tb__sigaction_return)
        "  movq $15, %rax\n"
        "  syscall\n"
        "  hlt\n"
        END(tb__sigaction_return)
        "tb__trusted_end:\n");

#define SAVE_REGISTERS "push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
#define RESTORE_AND_RETURN "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n"

__asm__(".text\n"
        BEGIN(tb__coroutine_start)
        "  .cfi_startproc\n"
        "  .cfi_undefined rip\n"
        SAVE_REGISTERS
        "  mov %rsp, (%r8)\n"
        "  mov %r8, %rbx\n"
        "  mov 16(%r8), %rbp\n"
        "  mov %rbp, %r12; mov %rbp, %r13; mov %rbp, %r14; mov %rbp, %r15\n"
        "  mov %r9, %rsp\n"
        "  call *%rcx\n"
        "  mov (%rbx), %rsp\n"
        "  mov $1, %eax\n"
        RESTORE_AND_RETURN
        "  .cfi_endproc\n"
        END(tb__coroutine_start)

        BEGIN(tb__coroutine_resume)
        SAVE_REGISTERS
        "  mov %rsp, (%rdi)\n"
        "  mov 8(%rdi), %rsp\n"
        RESTORE_AND_RETURN
        END(tb__coroutine_resume)

        BEGIN(tb__coroutine_yield)
        SAVE_REGISTERS
        "  mov %rsp, 8(%rdi)\n"
        "  mov (%rdi), %rsp\n"
        "  xor %eax, %eax\n"
        RESTORE_AND_RETURN
        END(tb__coroutine_yield)

        BEGIN(tb__forward)
        "  .cfi_startproc\n"
        "  push %rdi; push %rsi; push %rdx; push %rcx; push %r8; push %r9; push %rax\n"
        "  .cfi_adjust_cfa_offset 56\n"
        "  mov %r10, %rdi\n"
        "  call *%r11\n"
        "  mov %rax, %r11\n"
        "  pop %rax; pop %r9; pop %r8; pop %rcx; pop %rdx; pop %rsi; pop %rdi\n"
        "  .cfi_adjust_cfa_offset -56\n"
        "  jmp *%r11\n"
        "  .cfi_endproc\n"
        END(tb__forward)

        BEGIN(tb__fill_stack)
        "  .cfi_startproc\n"
        "  mov %rdi, %rdx\n"
        "  movabs $0xc5c5c5c5c5c5c5c5, %rax\n"
        "  lea -32768(%rsp), %rdi\n"
        "  cmp tb__filled_stack(%rip), %rdi\n"
        "  jb 1f\n"
        "  cmp tb__filled_stack+8(%rip), %rsp\n"
        "  ja 1f\n"
        "  mov $4096, %ecx\n"
        "  rep stosq\n"
        "1:xchg %rax, %rdx\n"
        "  mov %rdx, %rcx; mov %rdx, %rsi; mov %rdx, %rdi\n"
        "  mov %rdx, %r8; mov %rdx, %r9; mov %rdx, %r10; mov %rdx, %r11\n"
        "  ret\n"
        "  .cfi_endproc\n"
        END(tb__fill_stack));
/* clang-format on */

_Static_assert(FILLER_BYTE == 0xc5 && FILLED_STACK_BYTES == 32768, "tb__fill_stack has these written out");

struct stack_range tb__filled_stack;

static uint64_t word_at(const uint8_t *bytes) {
  uint64_t word;
  memcpy(&word, bytes, sizeof word);
  return word;
}

/* The C library scrambles addresses in a jmp_buf with a secret of the process. */
static bool is_scrambled_address(const uint8_t *place) {
  uint64_t secret, word = word_at(place);
  __asm__("mov %%fs:0x30, %0" : "=r"(secret));
  uint64_t address = (word >> 17 | word << 47) ^ secret;
  return !(address >> 47) && TRUSTED(mincore, (long)(address & -UINT64_C(4096)), 1, (long)&(char){0}) == 0;
}

/* A jmp_buf's registers end with the stack pointer and the place to go on at. A context points into itself. */
bool tb__is_saved_register(const uint8_t *base, size_t size, size_t offset) {
  const size_t jump_bytes = 64, pointer = offsetof(ucontext_t, uc_mcontext.fpregs);
  for (size_t back = 0; back <= offset && back < sizeof(ucontext_t); back += sizeof(uint64_t)) {
    const uint8_t *start = base + offset - back;
    size_t room = size - (offset - back);
    if (back < jump_bytes && room >= jump_bytes && is_scrambled_address(start + jump_bytes - 16) &&
        is_scrambled_address(start + jump_bytes - 8))
      return true;
    if (room >= sizeof(ucontext_t) && word_at(start + pointer) == (uintptr_t)start + offsetof(ucontext_t, __fpregs_mem))
      return true;
  }
  return false;
}

/* A thread may start only after its parent has left the handler, so its registers wait on its own stack. */
void tb__call_interrupt(ucontext_t *context) {
  greg_t *counter = &context->uc_mcontext.gregs[REG_RIP];
  if (*counter >= (greg_t)tb__call_checked && *counter <= (greg_t)tb__call_instruction)
    *counter = (greg_t)tb__call_not_made;
}

long tb__trapped_clone(long number, const ucontext_t *context, char *stack) {
  const greg_t *all = context->uc_mcontext.gregs;
  struct child_registers here, *registers = stack ? (struct child_registers *)stack - 1 : &here;
  *registers = (struct child_registers){all[REG_RBX],
                                        all[REG_RBP],
                                        all[REG_R12],
                                        all[REG_R13],
                                        all[REG_R14],
                                        all[REG_R15],
                                        all[REG_RDI],
                                        all[REG_RSI],
                                        all[REG_RDX],
                                        all[REG_R10],
                                        all[REG_R8],
                                        all[REG_R9],
                                        all[REG_RIP],
                                        stack ? (greg_t)stack : all[REG_RSP],
                                        context->uc_mcontext.fpregs->mxcsr,
                                        context->uc_mcontext.fpregs->cwd};
  return tb__clone_with(number, registers);
}

void tb__trapped_sigreturn(ucontext_t *context) {
  context->uc_mcontext.gregs[REG_RIP] = (greg_t)tb__sigaction_return;
}

void tb__trapped_arguments(const ucontext_t *context, long arguments[6]) {
  static const int registers[] = {REG_RDI, REG_RSI, REG_RDX, REG_R10, REG_R8, REG_R9};
  for (int i = 0; i < 6; i++)
    arguments[i] = context->uc_mcontext.gregs[registers[i]];
}

const void *tb__trapped_address(const ucontext_t *context) {
  return to_pointer(context->uc_mcontext.gregs[REG_RIP]);
}

void tb__trapped_return(ucontext_t *context, long result) {
  context->uc_mcontext.gregs[REG_RAX] = result;
}
