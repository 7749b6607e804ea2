#include "core/memory/shared_mappings.h"

#include "core/outside/own_calls.h"

#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>

#define BEING_FILLED 1

struct shared_mapping tb__shared_mappings[SHARED_MAPPINGS_MAX];
static _Atomic bool any; /* orders nothing */

void tb__name_of_file(int fd, char *name, size_t room) {
  char link[32];
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  long length = fd < 0 ? 0 : OWN_CALL(readlink, (long)link, (long)name, (long)room - 1);
  name[length < 0 ? 0 : length] = '\0';
}

void tb__shared_mapping_add(void *start, const long arguments[6], const char *name) {
  any = true;
  for (struct shared_mapping *each = tb__shared_mappings; each < tb__shared_mappings + SHARED_MAPPINGS_MAX; each++)
    if (atomic_compare_exchange_strong(&each->size, &(size_t){0}, BEING_FILLED)) {
      each->start = start;
      snprintf(each->name, sizeof each->name, "%s", name);
      each->offset = (uint64_t)arguments[5];
      each->is_writable = arguments[2] & PROT_WRITE;
      each->size = ((size_t)arguments[1] + 4095) & -(size_t)4096;
      return;
    }
}

void tb__shared_mapping_move(const void *from, void *to, size_t size) {
  for (struct shared_mapping *each = tb__shared_mappings; any && each < tb__shared_mappings + SHARED_MAPPINGS_MAX;
       each++)
    if (each->size > BEING_FILLED && each->start == from) {
      each->start = to;
      each->size = (size + 4095) & -(size_t)4096;
    }
}

void tb__shared_mappings_remove(const void *start, size_t size) {
  for (struct shared_mapping *each = tb__shared_mappings; any && each < tb__shared_mappings + SHARED_MAPPINGS_MAX;
       each++)
    if (each->size > BEING_FILLED && (uintptr_t)each->start - (uintptr_t)start < size)
      each->size = 0;
}

const struct shared_mapping *tb__shared_mapping_at(const void *address) {
  for (struct shared_mapping *each = tb__shared_mappings; any && each < tb__shared_mappings + SHARED_MAPPINGS_MAX;
       each++)
    if (each->size > BEING_FILLED && (uintptr_t)address - (uintptr_t)each->start < each->size)
      return each;
  return NULL;
}
