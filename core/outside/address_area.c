#include "core/outside/address_area.h"

#include "core/base/arch.h"
#include "core/outside/own_calls.h"

#include <stdatomic.h>
#include <sys/auxv.h>
#include <sys/mman.h>

/* Programs load at 0x55 << 40 and above, and libraries either above that or below 0x2b << 40. */
#define LOWEST_START ((uint64_t)0x30 << 40)
#define START_CHOICES (((uint64_t)0x18 << 40) / HUGE_PAGE_BYTES)

/* Databases and virtual machines reserve terabytes. Those go lower than libraries ever do, which is 0x14 << 40. */
#define VAST_START ((uint64_t)1 << 40)
#define VAST_BYTES ((size_t)0x11 << 40)

uint64_t tb__area_seed;

char *tb__area(enum area_part part) {
  if (tb__is_sanitized())
    return NULL;
  if (!tb__area_seed && OWN_CALL(getrandom, (long)&tb__area_seed, sizeof tb__area_seed, 1) < 0)
    tb__area_seed = blend(getauxval(AT_RANDOM), (uint64_t)tb__clock(CLOCK_MONOTONIC));
  return to_pointer(LOWEST_START + (tb__area_seed >> 32) % START_CHOICES * HUGE_PAGE_BYTES + part * AREA_PART_BYTES);
}

bool tb__area_map(void *start, size_t size) {
  long got = OWN_CALL(mmap, (long)start, (long)size, PROT_READ | PROT_WRITE,
                      MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE, -1);
  if (got >= 0 && got != (long)start) /* Valgrind takes the address as a hint */
    OWN_CALL(munmap, got, (long)size);
  return got == (long)start;
}

static struct stretch {
  char *start;
  size_t size;
  _Atomic size_t *used;
} stretch_for(bool is_vast) {
  static _Atomic size_t used[2]; /* order nothing */
  char *start = tb__area(AREA_MAPPINGS);
  if (!start || !is_vast)
    return (struct stretch){start, start ? AREA_PART_BYTES : 0, &used[0]};
  return (struct stretch){to_pointer(VAST_START + (uintptr_t)start % VAST_START), VAST_BYTES, &used[1]};
}

char *tb__area_next_mapping(size_t size, size_t skipped) {
  struct stretch stretch = stretch_for(size > AREA_PART_BYTES / 16);
  size_t alignment = size >= HUGE_PAGE_BYTES ? HUGE_PAGE_BYTES : PAGE_BYTES, used = atomic_load(stretch.used), start;
  if (!stretch.start || size > stretch.size)
    return NULL;
  do {
    start = ((used + skipped) % stretch.size + alignment - 1) & -alignment;
    start = start + size > stretch.size ? 0 : start;
  } while (!atomic_compare_exchange_weak(stretch.used, &used, start + size));
  return stretch.start + start;
}

static struct stretch stretch_at(const char *address) {
  return stretch_for((uintptr_t)address < LOWEST_START);
}

bool tb__area_has_mapping_at(const char *address) {
  return (uintptr_t)address - (uintptr_t)stretch_at(address).start < stretch_at(address).size;
}

void tb__area_note_mapping(const char *end) {
  struct stretch stretch = stretch_at(end);
  size_t used = (uintptr_t)end - (uintptr_t)stretch.start;
  if (used <= stretch.size && used > atomic_load(stretch.used))
    atomic_store(stretch.used, used);
}
