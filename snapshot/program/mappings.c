#include "snapshot/program/mappings.h"

#include "tracer/format/files.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define DELETED " (deleted)"

bool tb__mappings_open(struct mappings *mappings, pid_t pid, bool with_flags) {
  AUTO_FREE char *path = tb__format("/proc/%d/%s", pid, with_flags ? "smaps" : "maps");
  mappings->rest = mappings->text = tb__read_file(AT_FDCWD, path, NULL);
  return mappings->text != NULL;
}

bool tb__mappings_read(struct mappings *mappings, int fd) {
  mappings->rest = mappings->text = tb__read_all(fd, NULL);
  return mappings->text != NULL;
}

bool tb__is_deleted(const char *path) {
  size_t length = strlen(path);
  return length >= strlen(DELETED) && strcmp(path + length - strlen(DELETED), DELETED) == 0;
}

static bool starts_with(const char *text, const char *start) {
  return strncmp(text, start, strlen(start)) == 0;
}

static enum mapping_owner owner_of(const char *name) {
  if (starts_with(name, "[vdso]"))
    return OWNER_VDSO;
  if (starts_with(name, "[vvar"))
    return OWNER_VDSO_DATA;
  return starts_with(name, "[vsyscall]") || starts_with(name, "[uprobes") ? OWNER_KERNEL : OWNER_PROGRAM;
}

static void take_detail(struct mapping *mapping, const char *line) {
  if (starts_with(line, "Anonymous:") || starts_with(line, "Swap:") || starts_with(line, "Private_Hugetlb:") ||
      starts_with(line, "Shared_Hugetlb:"))
    mapping->has_own_pages |= strtoull(strchr(line, ':') + 1, NULL, 10) != 0;
  if (!starts_with(line, "VmFlags:"))
    return;
  /* The C library's own may be wiped at any time ("dp"), so it expects that. */
  mapping->wiped = strstr(line, " wf") && !strstr(line, " dp");
  mapping->unforked = strstr(line, " dc");
  mapping->grows_down = strstr(line, " gd");
  mapping->wants_huge = strstr(line, " hg");
}

/* A line reads "START-END rwxs OFFSET DEVICE INODE NAME". */
bool tb__mappings_next(struct mappings *mappings, struct mapping *mapping) {
  char *line = strsep(&mappings->rest, "\n");
  if (!line || !*line)
    return false;
  uintptr_t start = strtoull(line, &line, 16), end = strtoull(line + 1, &line, 16);
  const char *name = line + strcspn(line, "/["), *path = *name == '/' ? name : NULL;
  *mapping = (struct mapping){.start = to_pointer(start),
                              .size = end - start,
                              .protection = (line[1] == 'r' ? PROT_READ : 0) | (line[2] == 'w' ? PROT_WRITE : 0) |
                                            (line[3] == 'x' ? PROT_EXEC : 0),
                              .offset = strtoull(line + strlen(" rwxs"), NULL, 16),
                              .shared = line[4] == 's',
                              .owner = owner_of(name),
                              .deleted = path && tb__is_deleted(path),
                              .path = path && !tb__is_deleted(path) ? path : NULL};
  while (mappings->rest && *mappings->rest >= 'A' && *mappings->rest <= 'Z')
    take_detail(mapping, strsep(&mappings->rest, "\n"));
  return true;
}

void tb__mappings_close(struct mappings *mappings) {
  free(mappings->text);
}
