#include "core/base/instruction.h"

#include "core/base/base.h"

#define TRAP_FLAG 0x100
#define ESCAPE 0x0f

static const uint8_t *after_prefixes(const uint8_t *code) {
  static const uint8_t prefixes[] = {0x26, 0x2e, 0x36, 0x3e, 0x64, 0x65, 0x66, 0x67, 0xf0, 0xf2, 0xf3};
  for (size_t i = 0; i < sizeof prefixes;)
    if (*code == prefixes[i++]) {
      code++;
      i = 0;
    }
  return code + ((*code & 0xf0) == 0x40);
}

const char *tb__instruction_unrecorded(const uint8_t *code) {
  const uint8_t *at = after_prefixes(code);
  if (at[0] != ESCAPE)
    return NULL;
  if (at[1] == 0x31 || (at[1] == 0x01 && at[2] == 0xf9))
    return at[1] == 0x31 ? "rdtsc" : "rdtscp";
  if (at[1] == 0xc7 && at[2] >= 0xf0)
    return at[2] < 0xf8 ? "rdrand" : code[0] == 0xf3 ? "rdpid" : "rdseed";
  return at[1] == 0xa2 ? "cpuid" : at[1] == 0x33 ? "rdpmc" : NULL;
}

static int32_t distance_at(const uint8_t *code) {
  return (int32_t)(code[0] | code[1] << 8 | code[2] << 16 | (uint32_t)code[3] << 24);
}

int tb__instruction_branches(uint8_t *code, uint8_t *places[2]) {
  uint8_t *at = code + (after_prefixes(code) - code);
  bool is_short = (at[0] & 0xf0) == 0x70;
  if (!is_short && (at[0] != ESCAPE || (at[1] & 0xf0) != 0x80))
    return 0;
  places[0] = at + (is_short ? 2 : 6);
  places[1] = places[0] + (is_short ? (int8_t)at[1] : distance_at(at + 2));
  return 2;
}

/* The byte that says so is followed by the distance, and then by a constant of 0, 1, 2 or 4 bytes. */
const uint8_t *tb__instruction_operand(const uint8_t *code, size_t length) {
  for (const uint8_t *at = after_prefixes(code) + 1; at + 5 <= code + length; at++)
    if ((*at & 0xc7) == 0x05 && code + length - (at + 5) != 3 && code + length - (at + 5) <= 4)
      return code + length + distance_at(at + 1);
  return NULL;
}

void tb__general_registers(const ucontext_t *context, const void *values[GENERAL_REGISTERS]) {
  for (int i = 0; i < GENERAL_REGISTERS; i++)
    values[i] = to_pointer(context->uc_mcontext.gregs[REG_R8 + i]);
}

void *tb__trapped_stack(const ucontext_t *context) {
  return to_pointer(context->uc_mcontext.gregs[REG_RSP]);
}

void tb__trapped_go_on(ucontext_t *context, const void *address, bool by_one_step) {
  greg_t *registers = context->uc_mcontext.gregs;
  registers[REG_RIP] = (greg_t)address;
  registers[REG_EFL] = (registers[REG_EFL] & ~TRAP_FLAG) | (by_one_step ? TRAP_FLAG : 0);
}
