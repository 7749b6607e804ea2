#include "snapshot/store/file_store.h"

#include "snapshot/store/folder.h"
#include "snapshot/store/known_hashes.h"
#include "snapshot/store/layout.h"
#include "snapshot/system/limits.h"
#include "tracer/format/files.h"

#include <blake2.h>
#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define STEP_BYTES 65536

/* BLAKE2b of a regular file. Unless `copy` is -1, the same bytes are written there, but no more than `room`. */
static bool hash_file(int fd, int copy, off_t room, struct hash *hash) {
  struct stat status;
  int64_t now = tb__clock(CLOCK_REALTIME);
  if (fd < 0 || fstat(fd, &status) != 0 || !S_ISREG(status.st_mode))
    return false;
  if (copy < 0 && known_hashes_find(&status, hash))
    return true;
  bool is_program = false; /* any other file may be written through a mapping, which leaves no stamp */
  blake2b_state state;
  uint8_t bytes[STEP_BYTES];
  blake2b_init(&state, HASH_BYTES);
  for (off_t offset = 0, got = STEP_BYTES; got == STEP_BYTES; offset += got) {
    got = tb__read_at(fd, bytes, STEP_BYTES, offset);
    if (got < 0 || (copy >= 0 && (offset + got > room || !tb__write_all(copy, bytes, (size_t)got))))
      return false;
    is_program |= !offset && got >= SELFMAG && memcmp(bytes, ELFMAG, SELFMAG) == 0;
    blake2b_update(&state, bytes, (size_t)got);
  }
  blake2b_final(&state, bytes, HASH_BYTES);
  for (size_t i = 0; i < HASH_BYTES; i++)
    snprintf(hash->hex + 2 * i, 3, "%02x", bytes[i]);
  if (is_program && copy < 0)
    known_hashes_add(&status, hash, now);
  return true;
}

static bool copy_in(int folder, struct space *space, int fd, struct hash *hash) {
  static const char partial[] = "copy" PARTIAL_SUFFIX;
  off_t size = lseek(fd, 0, SEEK_END);
  space->files += space_cost((uint64_t)size);
  errno = EDQUOT;
  if (!space_take_for_store(space, space_cost((uint64_t)size), false))
    return false;
  AUTO_CLOSE int copy = openat(folder, partial, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0700);
  errno = copy < 0 ? errno : ETXTBSY; /* if it has grown meanwhile */
  if (copy >= 0 && hash_file(fd, copy, size, hash) && renameat(folder, partial, folder, hash->hex) == 0)
    return true;
  int error = errno;
  unlinkat(folder, partial, 0);
  errno = error;
  return false;
}

static bool add_entry(json_t *files, const char *path, const struct hash *hash) {
  return json_array_append_new(files, json_pack("{soss}", "path", bytes_to_json(path), "hash", hash->hex)) == 0;
}

enum status store_add(int recording, struct space *space, const char *source, const char *path, json_t *files) {
  AUTO_LOCK folder = folder_lock(recording, FILES_FOLDER); /* the writer thread and the job both store files */
  AUTO_CLOSE int fd = open(source, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  struct hash hash;
  if (!hash_file(fd, -1, 0, &hash) || (faccessat(folder, hash.hex, F_OK, 0) != 0 && !copy_in(folder, space, fd, &hash)))
    return FAIL(STATUS_MACHINE, "cannot store a copy of %s: %s", path,
                errno == EDQUOT ? "there is no room for it" : strerror(errno));
  add_entry(files, path, &hash);
  return STATUS_OK;
}

enum status store_add_or_list(int recording, struct space *space, const char *source, const char *path, json_t *files) {
  AUTO_CLOSE int fd = open(source, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  struct hash hash;
  if ((uint64_t)lseek(fd, 0, SEEK_END) <= file_size_limit() || !hash_file(fd, -1, 0, &hash))
    return store_add(recording, space, source, path, files);
  add_entry(files, path, &hash);
  json_object_set_new(json_array_get(files, json_array_size(files) - 1), "copied", json_false());
  return STATUS_OK;
}

bool store_has_copy(const json_t *file) {
  return !json_is_false(json_object_get(file, "copied"));
}

static bool has_other_size(int folder, const char *name, void *size) {
  struct stat info;
  return fstatat(folder, name, &info, 0) != 0 || info.st_size != *(off_t *)size;
}

/* The sizes are compared first, since the file may be very large. */
bool store_add_if_held(int recording, int fd, const char *path, json_t *files) {
  AUTO_LOCK folder = folder_lock(recording, FILES_FOLDER);
  struct hash hash;
  return !folder_each(folder, ".", has_other_size, &(off_t){lseek(fd, 0, SEEK_END)}) && hash_file(fd, -1, 0, &hash) &&
         faccessat(folder, hash.hex, F_OK, 0) == 0 && add_entry(files, path, &hash);
}

const json_t *store_entry(const json_t *files, const char *path) {
  json_auto_t *wanted = bytes_to_json(path);
  for (size_t i = 0; i < json_array_size(files); i++)
    if (json_equal(wanted, json_object_get(json_array_get(files, i), "path")))
      return json_array_get(files, i);
  return NULL;
}

void store_add_needs(const json_t *document, json_t *needs) {
  const json_t *lists[] = {json_object_get(document, "files"), json_object_get(document, "mapped")};
  for (size_t list = 0; list < COUNT(lists); list++)
    for (size_t i = 0; i < json_array_size(lists[list]); i++)
      if (store_has_copy(json_array_get(lists[list], i)))
        json_object_set(needs, json_text(json_array_get(lists[list], i), "hash"), json_array_get(lists[list], i));
}

static bool has_content(int folder, const char *name, const json_t *file) {
  struct stat info;
  if (fstatat(folder, name, &info, 0) != 0 || !S_ISREG(info.st_mode))
    return false; /* merely to open a device can do things */
  AUTO_CLOSE int fd = openat(folder, name, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  struct hash hash;
  return hash_file(fd, -1, 0, &hash) && strcmp(hash.hex, json_text(file, "hash")) == 0;
}

bool store_is_in_place(const json_t *file) {
  AUTO_FREE char *path = bytes_from_json(json_object_get(file, "path"));
  return has_content(AT_FDCWD, path, file);
}

bool store_all_in_place(const json_t *files) {
  for (size_t i = 0; i < json_array_size(files); i++)
    if (!store_is_in_place(json_array_get(files, i)))
      return false;
  return true;
}

enum status store_find(int recording, const json_t *file, char **name) {
  *name = tb__format(FILES_FOLDER "/%s", json_text(file, "hash"));
  errno = 0;
  if (!strchr(json_text(file, "hash"), '/') && has_content(recording, *name, file))
    return STATUS_OK;
  if (tb__cannot_read(*name) == STATUS_MACHINE)
    return STATUS_MACHINE;
  AUTO_FREE char *path = bytes_from_json(json_object_get(file, "path"));
  if (!store_has_copy(file))
    return FAIL(STATUS_MACHINE, "the recording has no copy of %s, which was larger than ulimit -f allowed", path);
  return FAIL(STATUS_DAMAGED, DAMAGED "%s, its copy of %s, is missing or changed", *name, path);
}
