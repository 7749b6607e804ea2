/* A stretch of addresses that the kernel never picks by itself, so that a replay finds them free.
 *
 * It starts at a random place, and nothing is reserved: each part is mapped as it is needed. */
#ifndef CORE_OUTSIDE_ADDRESS_AREA_H
#define CORE_OUTSIDE_ADDRESS_AREA_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define AREA_PART_BYTES ((size_t)2 << 40)

enum area_part {
  AREA_MALLOC,
  AREA_ACTORS,
  AREA_PRIVATE, /* what the runtime allocates in a clone */
  AREA_MAPPINGS,
  AREA_STACKS,
  AREA_PARTS,
};

/* The place, in the high bits, and a secret for the allocators. 0 until chosen; a replay sets it before any use. */
extern uint64_t tb__area_seed;

/* NULL under a sanitizer, which lays out the addresses itself. */
char *tb__area(enum area_part part);

/* Maps zeros there, unless something is in the way. */
bool tb__area_map(void *start, size_t size);

/* Where a mapping of the program's may go. Addresses are not used again until all have been, so the order in which
 * turns map and unmap does not matter. */
char *tb__area_next_mapping(size_t size, size_t skipped);
bool tb__area_has_mapping_at(const char *address);

/* For a replay: a recorded mapping ends there. */
void tb__area_note_mapping(const char *end);

#endif
