/* Files, as recorded calls. */
#include "core/outside/simulation.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <turnback/io.h>
#include <unistd.h>

#define READ_MAX ((size_t)1 << 30)
#define FIRST_ROOM 16384

static tb_io with_path(const char *path) {
  return (tb_io){.input = path, .input_size = strlen(path) + 1};
}

/* Not by its size: the files in /proc have none. */
static int64_t read_file(tb_io *io) {
  AUTO_CLOSE int fd = open(io->input, O_RDONLY | O_CLOEXEC);
  AUTO_FREE char *bytes = NULL;
  struct stat info;
  if (fd < 0 || fstat(fd, &info) != 0)
    return -1;
  for (size_t size = 0, room = 0; size <= READ_MAX && (size_t)info.st_size <= READ_MAX;) {
    if (size == room)
      bytes = tb__reallocate(bytes, room = larger(2 * room, info.st_size + FIRST_ROOM));
    ssize_t got = TEMP_FAILURE_RETRY(read(fd, bytes + size, room - size));
    if (got == 0)
      io->blob = tb_blob_copy(bytes, size);
    if (got <= 0)
      return got;
    size += (size_t)got;
  }
  errno = EFBIG;
  return -1;
}

tb_blob *tb_file_read(const char *path) {
  static const tb_syscall call = {.name = "tb_file_read", .perform = read_file, .nature_ = NATURE_FILE_READ};
  tb_io io = with_path(path);
  tb_call(&call, &io);
  return io.blob;
}

/* The input is the path and then the bytes, so that replay compares both. The value is 0 on failure. */
static int64_t write_file(tb_io *io) {
  size_t path_size = strlen(io->input) + 1, size = io->input_size - path_size;
  FILE *file = fopen(io->input, io->context);
  bool written = file && fwrite((const char *)io->input + path_size, 1, size, file) == size && fflush(file) == 0;
  long end = written ? ftell(file) : -1;
  return file && fclose(file) == 0 && written ? WRITTEN_BIAS + end : 0;
}

static bool put(const tb_syscall *call, const char *mode, const char *path, const void *bytes, size_t size) {
  size_t path_size = strlen(path) + 1;
  AUTO_FREE char *input = tb__reallocate(NULL, path_size + size);
  memcpy(input, path, path_size);
  if (size)
    memcpy(input + path_size, bytes, size);
  return tb_call(call, &(tb_io){(void *)mode, input, path_size + size});
}

bool tb_file_write(const char *path, const void *bytes, size_t size) {
  static const tb_syscall call = {.name = "tb_file_write", .perform = write_file, .nature_ = NATURE_FILE_WRITE};
  return put(&call, "we", path, bytes, size);
}

bool tb_file_append(const char *path, const void *bytes, size_t size) {
  static const tb_syscall call = {.name = "tb_file_append", .perform = write_file, .nature_ = NATURE_FILE_APPEND};
  return put(&call, "ae", path, bytes, size);
}

static int64_t stat_file(tb_io *io) {
  struct stat info = {0};
  bool found = stat(io->input, &info) == 0;
  *(tb_file_info *)io->output =
      (tb_file_info){info.st_size, info.st_mtim.tv_sec * SECOND + info.st_mtim.tv_nsec, info.st_mode};
  return found;
}

bool tb_file_stat(const char *path, tb_file_info *info) {
  static const tb_syscall call = {.name = "tb_file_stat", .perform = stat_file, .nature_ = NATURE_FILE_STAT};
  tb_io io = with_path(path);
  io.output = info;
  io.output_size = sizeof *info;
  return tb_call(&call, &io);
}

static int is_child(const struct dirent *entry) {
  return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0;
}

static int by_bytes(const struct dirent **a, const struct dirent **b) {
  return strcmp((*a)->d_name, (*b)->d_name);
}

/* Gives the count, and the names with a zero after each. */
static int64_t list_folder(tb_io *io) {
  AUTO_FREE struct dirent **entries = NULL;
  int count = scandir(io->input, &entries, is_child, by_bytes);
  size_t size = 0;
  for (int i = 0; i < count; i++)
    size += strlen(entries[i]->d_name) + 1;
  AUTO_FREE char *names = tb__allocate(size);
  for (size_t i = 0, at = 0; at < size; free(entries[i++]))
    at = (size_t)(stpcpy(names + at, entries[i]->d_name) + 1 - names);
  io->blob = tb_blob_copy(names, size);
  return count;
}

const char *const *tb_file_list(const char *path) {
  static const tb_syscall call = {.name = "tb_file_list", .perform = list_folder, .nature_ = NATURE_FILE_LIST};
  tb_io io = with_path(path);
  int64_t count = tb_call(&call, &io);
  if (count < 0)
    return NULL;
  AUTO_FREE const char **names = tb__allocate((count + 1) * sizeof *names);
  const char *name = tb_blob_data(io.blob);
  for (int64_t i = 0; i < count; i++, name += strlen(name) + 1)
    names[i] = name;
  return tb_blob_data(tb_blob_new(names, (count + 1) * sizeof *names));
}
