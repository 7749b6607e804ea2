#include "timetravel/guest/switch.h"

#include "core/base/arch.h"
#include "core/base/base.h"

#include <asm/hwcap2.h>
#include <asm/prctl.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/platform/x86.h>
#include <sys/syscall.h>

#define GLOBAL(name) ".globl " #name "\n.hidden " #name "\n"
#define BEGIN(name) GLOBAL(name) ".type " #name ", @function\n" #name ":\n.cfi_startproc\n"
#define END(name) ".cfi_endproc\n.size " #name ", . - " #name "\n"
#define PUSH(name) "push %" #name "\n.cfi_adjust_cfa_offset 8\n.cfi_rel_offset " #name ", 0\n"
#define POP(name) "pop %" #name "\n.cfi_adjust_cfa_offset -8\n.cfi_restore " #name "\n"
#define CLEAR(number) "pxor %xmm" #number ", %xmm" #number "\n"

#define SYSCALL_BYTES 2

static bool writes_thread_pointer;
bool tb__has_upper_registers __attribute__((visibility("hidden"))); /* those of AVX-512 */

extern const char tb__thread_entry[];

/* clang-format off */
__asm__(".text\n"
        BEGIN(tb__cross)
        PUSH(rbp) PUSH(rbx) PUSH(r12) PUSH(r13) PUSH(r14) PUSH(r15)
        "  mov %rsp, (%rdi)\n"
        GLOBAL(tb__cross_again)
        "tb__cross_again:\n"
        "  mov %rdi, %rbx\n"
        /* The caller's frame is 56 bytes above what rbx points to. */
        "  .cfi_escape 0x0f, 5, 0x73, 0, 0x06, 0x23, 56\n"
        "  mov 8(%rbx), %rsp\n"
        "  call *%rsi\n"
        "  mov (%rbx), %rsp\n"
        "  .cfi_def_cfa rsp, 56\n"
        "  xor %eax, %eax; xor %ecx, %ecx; xor %edx, %edx; xor %esi, %esi; xor %edi, %edi\n"
        "  xor %r8d, %r8d; xor %r9d, %r9d; xor %r10d, %r10d; xor %r11d, %r11d\n"
        CLEAR(0) CLEAR(1) CLEAR(2) CLEAR(3) CLEAR(4) CLEAR(5) CLEAR(6) CLEAR(7)
        CLEAR(8) CLEAR(9) CLEAR(10) CLEAR(11) CLEAR(12) CLEAR(13) CLEAR(14) CLEAR(15)
        "  cmpb $0, tb__has_upper_registers(%rip)\n"
        "  je 1f\n"
        "  .irp n, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31\n"
        "  vpxord %xmm\\n, %xmm\\n, %xmm\\n\n"
        "  .endr\n"
        "  .irp n, 0, 1, 2, 3, 4, 5, 6, 7\n"
        "  kxorw %k\\n, %k\\n, %k\\n\n"
        "  .endr\n"
        "1:\n"
        POP(r15) POP(r14) POP(r13) POP(r12) POP(rbx) POP(rbp)
        "  ret\n"
        END(tb__cross)

        /* An unwinder looks at the byte before a return address. */
        BEGIN(tb__thread_begins)
        "  .cfi_undefined rip\n"
        "  nop\n"
        GLOBAL(tb__thread_entry)
        "tb__thread_entry:\n"
        "  pop %rdi; pop %rsi; pop %rdx; pop %r10; pop %r8; pop %r9\n"
        "  ret\n"
        END(tb__thread_begins)

        /* The child has its parent's registers. */
        BEGIN(tb__clone_into)
        "  mov %rdx, %r8\n"
        "  mov %rcx, %r9\n"
        "  mov %rsi, %rdx\n"
        "  mov 8(%rsi), %rsi\n"
        "  mov $56, %eax\n"
        "  syscall\n"
        "  test %rax, %rax\n"
        "  jz 1f\n"
        "  ret\n"
        "1:mov %rdx, %rdi\n"
        "  mov %r9, %rsi\n"
        "  jmp tb__cross_again\n"
        END(tb__clone_into)

        BEGIN(tb__call_handler)
        PUSH(rbp)
        "  mov %rsp, %rbp\n"
        "  .cfi_def_cfa_register rbp\n"
        "  test %r8, %r8\n"
        "  cmovnz %r8, %rsp\n"
        "  and $-16, %rsp\n"
        "  call *%rcx\n"
        "  mov %rbp, %rsp\n"
        "  .cfi_def_cfa_register rsp\n"
        POP(rbp)
        "  ret\n"
        END(tb__call_handler));
/* clang-format on */

_Static_assert(SYS_clone - 56 == 0, "the code above has it written out");

void *tb__first_frame(const ucontext_t *trap, char *stack) {
  const greg_t *all = trap->uc_mcontext.gregs;
  const greg_t frame[] = {
      all[REG_R15], all[REG_R14], all[REG_R13], all[REG_R12], all[REG_RBX], all[REG_RBP], (greg_t)tb__thread_entry,
      all[REG_RDI], all[REG_RSI], all[REG_RDX], all[REG_R10], all[REG_R8],  all[REG_R9],  all[REG_RIP]};
  return memcpy(stack - sizeof frame, frame, sizeof frame);
}

void tb__trap_undo(ucontext_t *context, long number) {
  context->uc_mcontext.gregs[REG_RIP] -= SYSCALL_BYTES;
  context->uc_mcontext.gregs[REG_RAX] = number;
}

uintptr_t tb__program_counter_in(const ucontext_t *context) {
  return (uintptr_t)context->uc_mcontext.gregs[REG_RIP];
}

uintptr_t tb__stack_pointer_in(const ucontext_t *context) {
  return (uintptr_t)context->uc_mcontext.gregs[REG_RSP];
}

void tb__set_thread_pointer(void *pointer) {
  if (writes_thread_pointer)
    write_thread_pointer(pointer);
  else
    TRUSTED(arch_prctl, ARCH_SET_FS, (long)pointer);
}

void tb__thread_pointer_moved(void *pointer) {
  void **words = pointer;
  words[0] = words[2] = pointer;
}

void tb__switch_prepare(void) {
  writes_thread_pointer = getauxval(AT_HWCAP2) & HWCAP2_FSGSBASE;
  tb__has_upper_registers = CPU_FEATURE_ACTIVE(AVX512VL);
}
