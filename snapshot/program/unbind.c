#include "snapshot/program/unbind.h"

#include "core/base/arch.h"
#include "core/memory/shadow.h"
#include "core/memory/shared_mappings.h"
#include "snapshot/program/page_map.h"
#include "snapshot/program/resume.h"
#include "tracer/format/buffers.h"
#include "tracer/format/files.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/uio.h>
#include <unistd.h>

#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)
#define COPIED_BYTES_MAX ((size_t)16 << 20)

/* The addresses stay taken, so that a replay which touches one crashes instead of reading something else. */
static bool blank_out(const struct mapping *mapping) {
  return mmap(mapping->start, mapping->size, PROT_NONE, ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED;
}

/* The kernel does the copying, since a mapping may go on past the end of its file. NULL if nothing could be read. */
static char *copy_of(char *start, size_t size) {
  char *copy = mmap(NULL, size, PROT_READ | PROT_WRITE, ANONYMOUS, -1, 0);
  if (copy == MAP_FAILED)
    return NULL;
  size_t done = 0;
  for (ssize_t got; done != size; done += (size_t)got)
    if ((got = process_vm_readv(getpid(), &(struct iovec){copy + done, size - done}, 1,
                                &(struct iovec){start + done, size - done}, 1, 0)) <= 0)
      break;
  if (!done)
    munmap(copy, size);
  return done ? copy : NULL;
}

/* The swap is one step, so it may be of the very code that runs. */
static bool replace(const struct mapping *mapping, char *copy) {
  return copy && mprotect(copy, mapping->size, mapping->protection) == 0 &&
         mremap(copy, mapping->size, mapping->size, MREMAP_MAYMOVE | MREMAP_FIXED, mapping->start) != MAP_FAILED;
}

void tb__shared_memory_copy(void) {
  size_t room = COPIED_BYTES_MAX;
  for (struct shared_mapping *each = tb__shared_mappings; each < tb__shared_mappings + SHARED_MAPPINGS_MAX; each++) {
    size_t size = each->size;
    if (size && size <= room && (each->copy = copy_of(each->start, each->copy_size = size)))
      room -= size;
  }
}

void tb__shared_memory_drop_copies(void) {
  for (struct shared_mapping *each = tb__shared_mappings; each < tb__shared_mappings + SHARED_MAPPINGS_MAX; each++) {
    if (each->copy)
      munmap(each->copy, each->copy_size);
    each->copy = NULL;
  }
}

static char *copy_made_for(const struct mapping *mapping) {
  const struct shared_mapping *known = mapping->shared ? tb__shared_mapping_at(mapping->start) : NULL;
  size_t offset = known ? (size_t)((char *)mapping->start - known->start) : 0;
  bool covers = known && known->copy && offset + mapping->size < known->copy_size + (size_t)getpagesize();
  return covers ? (char *)known->copy + offset : NULL;
}

/* The file may have been emptied too. */
static bool keep_deleted(const struct mapping *mapping) {
  char *copy = copy_of(mapping->start, mapping->size);
  return !copy && errno == EFAULT && mapping->protection & PROT_READ ? blank_out(mapping) : replace(mapping, copy);
}

/* A guard page shows as one that has been swapped out, but cannot be read. */
static bool protect_if_guard(void *unused, char *page, uint64_t entry) {
  (void)unused;
  if (!(entry & PAGE_IS_SWAPPED_OUT) || madvise(page, PAGE_BYTES, MADV_POPULATE_READ) == 0 || errno != EFAULT)
    return true;
  return madvise(page, PAGE_BYTES, ADVICE_GUARD_REMOVE) == 0 && mprotect(page, PAGE_BYTES, PROT_NONE) == 0;
}

/* Since Linux 6.13, pages inside a mapping can be made to fault, and glibc 2.42 guards threads' stacks that way. No
 * dump can read or restore those. A protection does the same for a replay, and every dump knows that. */
static bool protect_guards(int page_map, const struct mapping *mapping) {
  return page_map < 0 || mapping->owner != OWNER_PROGRAM || !(mapping->protection & PROT_READ) ||
         tb__is_shadow(mapping->start) || tb__page_map_each(page_map, mapping, protect_if_guard, NULL);
}

/* A file that is shared only for reading (glibc's character set cache, say) can stay: it is stored like a library. */
bool tb__unbind_memory(void) {
  struct mappings mappings;
  bool has_guards = madvise(NULL, 0, ADVICE_GUARD_REMOVE) == 0;
  AUTO_CLOSE int page_map = has_guards ? open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC) : -1;
  bool going = tb__mappings_open(&mappings, getpid(), true);
  for (struct mapping mapping; going && tb__mappings_next(&mappings, &mapping);)
    if (copy_made_for(&mapping))
      going = replace(&mapping, copy_made_for(&mapping));
    else if (mapping.start == tb__buffers_segment()) /* which the digest still needs */
      going = true;
    else if ((mapping.shared && (mapping.protection & PROT_WRITE || !(mapping.path || mapping.deleted))) ||
             (mapping.deleted && !mapping.protection) || mapping.wiped)
      going = blank_out(&mapping);
    else if (mapping.deleted)
      going = keep_deleted(&mapping);
    else
      going = protect_guards(page_map, &mapping);
  tb__mappings_close(&mappings);
  return going;
}

/* Nothing is mapped from it any more, so any file that exists can take its place. */
bool tb__unbind_program(void) {
  char path[PATH_MAX + 1] = "";
  if (readlink("/proc/self/exe", path, PATH_MAX) < 0 || !tb__is_deleted(path))
    return true;
  AUTO_CLOSE int other = open(SYSTEM_LOADER, O_RDONLY | O_CLOEXEC);
  struct prctl_mm_map layout; /* the kernel takes a new program file only together with this */
  if (other < 0 || !tb__read_memory_bounds(&layout))
    return false;
  layout.exe_fd = (__u32)other;
  return prctl(PR_SET_MM, PR_SET_MM_MAP, &layout, sizeof layout, 0) == 0;
}
