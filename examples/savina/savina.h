/* The Savina benchmarks (Imam and Sarkar, 2014). A judge starts one, times it, and adds up what its actors report. */
#ifndef SAVINA_H
#define SAVINA_H

#include <math.h>
#include <turnback.h>

struct benchmark {
  const char *name;
  uint64_t default_size;
  uint64_t (*start)(uint64_t size); /* in the judge's turn; returns how many reports there will be */
  bool (*is_right)(uint64_t size, uint64_t total);
};

extern const struct benchmark pingpong, counting, threadring, fjcreate, fjthroughput, chameneos, big, dictionary,
    sortedlist, boundedbuffer, philosophers, barber, smokers, logmap, banking, radixsort, cobweb, trapezoid;

/* `history` is a hash of what the actor has seen, in order. */
TB_MESSAGE(report, (uint64_t, value), (uint64_t, history));
TB_MESSAGE(begin);
TB_MESSAGE(finish);

static inline bool is_size(uint64_t size, uint64_t total) {
  return total == size;
}

static inline uint64_t mix(uint64_t history, uint64_t value) {
  return (history ^ value) * UINT64_C(0x100000001b3) + 1;
}

/* Each actor has a seed of its own, so that the work is the same in every run. */
static inline uint32_t draw(uint64_t *seed) {
  return (*seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407)) >> 32;
}

static inline uint32_t draw_below(uint64_t *seed, uint32_t bound) {
  return (uint64_t)draw(seed) * bound >> 32;
}

static inline uint64_t toil(uint64_t history, unsigned steps) {
  for (unsigned i = 0; i < steps; i++)
    history = mix(history, history >> 29);
  return history;
}

#endif
