#include "snapshot/folder.h"

#include <ctype.h>
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

bool folder_each(int parent, const char *name, bool (*visit)(int folder, const char *entry, void *context),
                 void *context) {
  int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
  DIR *folder = fd < 0 ? NULL : fdopendir(fd);
  if (!folder) {
    tb__close_at(&fd);
    return false;
  }
  bool going = true;
  for (struct dirent *entry; going && (entry = readdir(folder));)
    if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
      going = visit(fd, entry->d_name, context);
  closedir(folder);
  return going;
}

static bool add_bytes(int folder, const char *entry, void *total) {
  struct stat status;
  if (fstatat(folder, entry, &status, AT_SYMLINK_NOFOLLOW) == 0)
    *(uint64_t *)total += S_ISDIR(status.st_mode) ? folder_bytes(folder, entry) : (uint64_t)status.st_size;
  return true;
}

uint64_t folder_bytes(int parent, const char *name) {
  uint64_t total = 0;
  folder_each(parent, name, add_bytes, &total);
  return total;
}

struct turn_list {
  const char *suffix;
  uint64_t *turns;
  size_t count;
};

static bool add_turn(int folder, const char *entry, void *context) {
  (void)folder;
  struct turn_list *list = context;
  char *rest;
  uint64_t turn = strtoull(entry, &rest, 10);
  if (isdigit((unsigned char)*entry) && turn && strcmp(rest, list->suffix) == 0)
    *APPEND(list->turns, list->count) = turn;
  return true;
}

static int compare_turns(const void *a, const void *b) {
  uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;
  return (first > second) - (first < second);
}

uint64_t *folder_turns(int parent, const char *name, const char *suffix, size_t *count) {
  struct turn_list list = {.suffix = suffix};
  folder_each(parent, name, add_turn, &list);
  if (list.turns)
    qsort(list.turns, list.count, sizeof *list.turns, compare_turns);
  *count = list.count;
  return list.turns;
}

bool sync_path(int parent, const char *name) {
  AUTO_CLOSE int fd = openat(parent, name, O_RDONLY | O_CLOEXEC);
  return fd >= 0 && fsync(fd) == 0;
}

static bool sync_entry(int folder, const char *name, void *unused) {
  (void)unused;
  return sync_path(folder, name);
}

bool folder_sync(int parent, const char *name) {
  return folder_each(parent, name, sync_entry, NULL) && sync_path(parent, name);
}

static bool remove_entry(int folder, const char *entry, void *unused) {
  (void)unused;
  if (unlinkat(folder, entry, 0) != 0)
    folder_remove(folder, entry);
  return true;
}

void folder_remove(int parent, const char *name) {
  folder_each(parent, name, remove_entry, NULL);
  unlinkat(parent, name, AT_REMOVEDIR);
}
