#include "replay/files/journal.h"

#include <string.h>
#include <sys/mman.h>

#define JOURNAL_BYTES ((size_t)256 << 20)

static struct {
  size_t size;
  bool has_all_writes, is_full;
  uint8_t bytes[JOURNAL_BYTES];
} * journal;

static bool is_kept;

void tb__journal_open(void) {
  journal = tb__allocate_shared(sizeof *journal);
}

void tb__journal_close(void) {
  if (journal)
    munmap(journal, sizeof *journal);
  journal = NULL;
}

void tb__journal_begin(void) {
  is_kept = true;
}

void tb__journal_copying_ended(void) {
  journal->has_all_writes = !journal->is_full;
}

static size_t bytes_of(const struct fact *fact) {
  return fact->kind == FACT_SPOILED ? 0 : fact->size;
}

void tb__journal_add(struct fact fact) {
  if (!is_kept || !fact.path || (fact.kind == FACT_SPOILED && journal->has_all_writes))
    return;
  size_t path_size = strlen(fact.path) + 1, size = sizeof fact + path_size + bytes_of(&fact);
  if ((journal->is_full |= size > JOURNAL_BYTES - journal->size))
    return;
  uint8_t *end = mempcpy(mempcpy(journal->bytes + journal->size, &fact, sizeof fact), fact.path, path_size);
  if (bytes_of(&fact))
    memcpy(end, fact.bytes, fact.size);
  journal->size += size;
}

bool tb__journal_has_all_writes(void) {
  return journal && journal->has_all_writes;
}

bool tb__journal_next(size_t *place, struct fact *fact) {
  if (!journal || *place >= journal->size)
    return false;
  memcpy(fact, journal->bytes + *place, sizeof *fact);
  fact->path = (const char *)journal->bytes + *place + sizeof *fact;
  fact->bytes = fact->path + strlen(fact->path) + 1;
  *place = (size_t)((const uint8_t *)fact->bytes - journal->bytes) + bytes_of(fact);
  return true;
}
