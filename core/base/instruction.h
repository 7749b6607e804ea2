/* The little that a replay needs to know of x86-64 instructions, to step through a turn and see what it uses. */
#ifndef CORE_BASE_INSTRUCTION_H
#define CORE_BASE_INSTRUCTION_H

#include "core/base/arch.h"

#include <stddef.h>

#define BREAKPOINT_BYTE 0xcc
#define INSTRUCTION_BYTES_MAX 15
#define GENERAL_REGISTERS 15

/* Its name, if it reads a clock or a random source of the processor's; otherwise NULL. */
const char *tb__instruction_unrecorded(const uint8_t *code);

/* For a conditional jump, gives the two places where it may go on, and returns 2; otherwise 0. */
int tb__instruction_branches(uint8_t *code, uint8_t *places[2]);

/* The address that it names by its distance from the code, or NULL. A wrong guess is rare. */
const uint8_t *tb__instruction_operand(const uint8_t *code, size_t length);

/* In a handler for SIGTRAP. */
void tb__general_registers(const ucontext_t *context, const void *values[GENERAL_REGISTERS]);
void *tb__trapped_stack(const ucontext_t *context);
void tb__trapped_go_on(ucontext_t *context, const void *address, bool by_one_step);

#endif
