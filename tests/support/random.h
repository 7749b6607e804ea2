/* Seeded numbers, the same on every machine. */
#ifndef TESTS_RANDOM_H
#define TESTS_RANDOM_H

#include <stdint.h>

static inline uint64_t scramble(uint64_t value) {
  value = (value ^ value >> 32) * UINT64_C(0xd6e8feb86659fd93);
  value = (value ^ value >> 32) * UINT64_C(0xd6e8feb86659fd93);
  return value ^ value >> 32;
}

static inline uint64_t draw(uint64_t *seed) {
  return scramble(*seed += UINT64_C(0x9e3779b97f4a7c15));
}

static inline uint64_t draw_below(uint64_t *seed, uint64_t bound) {
  return draw(seed) % bound;
}

#endif
