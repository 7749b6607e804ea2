#include "snapshot/image/used_files.h"

#include "snapshot/system/limits.h"
#include "tracer/format/files.h"
#include "tracer/format/ledger.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <glob.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define FILES_MAX 1024
#define LISTING_BYTES_MAX 65536

/* The kernel stamps a file with a clock that lags by up to a tick. */
#define STAMP_LAG (20 * MILLISECOND)

struct storing {
  const struct file_choice *choice;
  struct image_writer *writer;
  int64_t cut; /* when the snapshot was taken, in nanoseconds since 1970 */
  char *folder;
  json_t *list, *seen;
  uint64_t room;
};

/* A pattern with no slash is for the last part of a path; any other is for the whole, or for a folder above it. */
static bool is_excluded(const struct storing *storing, const char *path) {
  AUTO_FREE char *patterns = tb__format("%s", storing->choice->excluded ? storing->choice->excluded : "");
  char whole[FILE_PATH_BYTES];
  for (char *rest = patterns, *pattern; (pattern = strsep(&rest, ","));)
    if ((!strchr(pattern, '/') && fnmatch(pattern, basename(path), 0) == 0) ||
        (tb__path_resolve(storing->folder, pattern, whole) && fnmatch(whole, path, FNM_LEADING_DIR) == 0))
      return true;
  return false;
}

/* Each entry is its type, its name and a zero. */
static const char *add_listing(struct storing *storing, int fd) {
  DIR *folder = fdopendir(dup(fd));
  struct writer listing = {0};
  for (const struct dirent *entry; folder && listing.size <= LISTING_BYTES_MAX && (entry = readdir(folder));) {
    tb__write_bytes(&listing, &entry->d_type, 1);
    tb__write_bytes(&listing, entry->d_name, strlen(entry->d_name) + 1);
  }
  bool fits = folder && listing.size <= smaller(LISTING_BYTES_MAX, storing->room);
  if (fits)
    image_add(storing->writer, listing.data, listing.size);
  if (folder)
    closedir(folder);
  free(listing.data);
  return fits ? NULL : "has too many entries to store";
}

/* Returns why not, or NULL. */
static const char *add_contents(struct storing *storing, const char *path, int fd, const struct stat *info) {
  if (is_excluded(storing, path))
    return "--exclude-files leaves out";
  if (fd < 0)
    return "the recorder could not read";
  if (S_ISDIR(info->st_mode))
    return add_listing(storing, fd);
  if ((uint64_t)info->st_size > storing->room)
    return "did not fit in --files-size";
  return image_add_range(storing->writer, fd, 0, (uint64_t)info->st_size) ? NULL : "the recorder could not read";
}

static void store(struct storing *storing, const char *path) {
  struct stat info;
  if (json_object_get(storing->seen, path) || json_array_size(storing->list) == FILES_MAX ||
      tb__path_is_synthetic(path) || stat(path, &info) != 0 || !(S_ISREG(info.st_mode) || S_ISDIR(info.st_mode)))
    return;
  json_object_set_new_nocheck(storing->seen, path, json_true());
  AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  fstat(fd, &info);
  struct image_writer *writer = storing->writer;
  uint64_t offset = writer->size;
  const char *left_out = add_contents(storing, path, fd, &info);
  uint64_t size = left_out ? 0 : writer->size - offset;
  image_add_zeros(writer, -writer->size % PAGE_BYTES);
  storing->room -= smaller(storing->room, writer->size - offset);
  fstat(fd, &info);
  struct file_facts facts = tb__file_facts_of(&info);
  bool changed = info.st_ctim.tv_sec * SECOND + info.st_ctim.tv_nsec >= storing->cut - STAMP_LAG;
  json_array_append_new(storing->list,
                        json_pack("{sosIsIsbss*s[IIIIIII]}", "path", bytes_to_json(path), "offset", (json_int_t)offset,
                                  "size", (json_int_t)size, "changed", changed, "left_out", left_out, "facts",
                                  (json_int_t)facts.mode, (json_int_t)facts.size, (json_int_t)facts.device,
                                  (json_int_t)facts.inode, (json_int_t)facts.user, (json_int_t)facts.group,
                                  (json_int_t)facts.modified));
}

/* A folder stands for all that is in it. */
static void store_named(struct storing *storing, const char *pattern) {
  char path[FILE_PATH_BYTES];
  glob_t found;
  if (glob(pattern, GLOB_MARK | GLOB_PERIOD, NULL, &found) != 0)
    return;
  for (size_t i = 0; i < found.gl_pathc && json_array_size(storing->list) < FILES_MAX; i++) {
    const char *name = found.gl_pathv[i];
    bool is_dots = fnmatch("*/./", name, 0) == 0 || fnmatch("*/../", name, 0) == 0 || strcmp(name, "../") == 0;
    if (is_dots || !tb__path_resolve(storing->folder, name, path) || json_object_get(storing->seen, path))
      continue;
    store(storing, path);
    AUTO_FREE char *inside = name[strlen(name) - 1] == '/' ? tb__format("%s*", name) : NULL;
    if (inside && json_object_get(storing->seen, path) && !is_excluded(storing, path))
      store_named(storing, inside);
  }
  globfree(&found);
}

/* The open and written ones come first, and then the latest. */
static int compare_files(const void *a, const void *b) {
  const struct ledger_file *first = a, *second = b;
  int order = (2 * !!second->open_count + second->is_written) - (2 * !!first->open_count + first->is_written);
  return order ? order : compare_numbers(&second->last_use, &first->last_use);
}

static void store_all(struct storing *storing, struct ledger_files *known) {
  AUTO_FREE char *named = tb__format("%s", storing->choice->named ? storing->choice->named : "");
  for (char *rest = named, *pattern; (pattern = strsep(&rest, ","));)
    store_named(storing, pattern);
  qsort(known->files, known->count, sizeof *known->files, compare_files);
  for (struct ledger_file *file = known->files; file < known->files + known->count; file++) {
    file->path[FILE_PATH_BYTES - 1] = '\0';
    char *slash = strrchr(file->path, '/');
    if (slash)
      store(storing, file->path);
    if (slash && file->is_written) { /* so that a free run knows which names are free there */
      slash[slash == file->path] = '\0';
      store(storing, file->path);
    }
  }
}

void used_files_store(const struct clone_files *clone, const struct file_choice *choice, struct image_writer *writer,
                      json_t *document) {
  AUTO_FREE struct ledger_files *known = tb__allocate(sizeof *known);
  if (!choice->limit || !clone->ledger ||
      tb__read_at(clone->fds[CLONE_MEMORY], known, sizeof *known, clone->ledger) != sizeof *known ||
      known->layout != LEDGER_LAYOUT || known->count > LEDGER_FILES_MAX)
    return;
  AUTO_FREE char *folder = getcwd(NULL, 0);
  json_auto_t *list = json_array(), *seen = json_object();
  store_all(&(struct storing){choice, writer, known->measured_at, folder, list, seen, choice->limit}, known);
  if (!json_array_size(list))
    return;
  json_object_set_new(document, "used_files",
                      json_pack("{sIsO}", "until", (json_int_t)tb__clock(CLOCK_MONOTONIC), "list", list));
  image_end(writer, USED_FILES_IMAGE);
}

static enum status no_memory(void) {
  return FAIL(STATUS_MACHINE, "cannot unpack the program's files into memory: %m");
}

static enum status put_page(void *fd, size_t index, const uint8_t *page) {
  return pwrite(*(int *)fd, page, PAGE_BYTES, (off_t)(index * PAGE_BYTES)) == PAGE_BYTES ? STATUS_OK : no_memory();
}

enum status used_files_unpack(int recording, const struct snapshot_parts *parts, int *fd) {
  struct page_list pages = snapshot_image_pages(parts, snapshot_image(parts, USED_FILES_IMAGE));
  if (!pages.count || pages.count * PAGE_BYTES > file_size_limit())
    return STATUS_OK;
  if ((*fd = memfd_create("turnback files", MFD_CLOEXEC)) < 0 || ftruncate(*fd, (off_t)(pages.count * PAGE_BYTES)) != 0)
    return no_memory();
  return pages_each(recording, &pages, put_page, fd);
}
