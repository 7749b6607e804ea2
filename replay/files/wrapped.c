#include "replay/files/wrapped.h"

#include "core/outside/simulation.h"
#include "replay/files/answer.h"
#include "replay/files/learn.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <turnback/io.h>

#define NEW_FILE_MODE (S_IFREG | 0644)

/* These calls do not tell a file's inode, and a file with none is one whose size is not known. */
#define SOME_INODE 1

static bool resolve(const tb_io *io, char path[FILE_PATH_BYTES]) {
  return tb__files_are_kept && tb__files_resolve((struct named_file){AT_FDCWD, io->input}, path) &&
         !tb__path_is_plain_device(path);
}

/* An append to a file of unknown size leaves all of it unknown. */
static void put(const tb_syscall *call, const tb_io *io, const char *path) {
  size_t path_size = strlen(io->input) + 1;
  const struct file_name *name = tb__file_name(path);
  struct file *file = name ? name->file : NULL;
  bool appends = call->nature_ == NATURE_FILE_APPEND;
  if (!appends || !file || !has_facts(file))
    tb__files_learn_replaced(path);
  if (appends && (file ? !has_facts(file) : !name)) {
    tb__file_link(path, NULL);
    tb__file_found(path, NULL)->is_written = true;
    return;
  }
  file = file && has_facts(file) ? file : tb__file_create(path, NEW_FILE_MODE);
  if (!appends)
    tb__file_truncate(file, 0);
  tb__file_write(file, file->facts.size, (const char *)io->input + path_size, io->input_size - path_size);
}

static struct file *learn_size(const char *path, uint64_t mode, uint64_t size, uint64_t modified) {
  struct file *file = tb__files_learn_present(path, NULL);
  struct file_facts facts = has_facts(file) ? file->facts : (struct file_facts){NEW_FILE_MODE, .inode = SOME_INODE};
  facts.mode = mode ? mode : facts.mode;
  facts.size = size;
  facts.modified = modified ? modified : facts.modified;
  return tb__files_learn_present(path, &facts);
}

static void learn_listing(const char *folder_path, const char *names, int64_t count) {
  char path[FILE_PATH_BYTES];
  struct file *folder = tb__files_learn_present(folder_path, NULL);
  for (; count--; names += strlen(names) + 1) {
    if (!tb__path_resolve(folder_path, names, path))
      return;
    if (!tb__file_name(path))
      tb__files_learn_present(path, NULL);
  }
  folder->is_listed = true;
}

void tb__files_learn_wrapped(const tb_syscall *call, const tb_io *io, int64_t value) {
  char path[FILE_PATH_BYTES];
  int error = errno;
  const tb_file_info *info = io->output;
  bool worked = call->nature_ == NATURE_FILE_READ   ? io->blob != NULL
                : call->nature_ == NATURE_FILE_LIST ? value >= 0
                                                    : value;
  struct file *file;
  if (!resolve(io, path) || (!worked && error != ENOENT))
    return;
  uint64_t added = io->input_size - strlen(io->input) - 1, size = (uint64_t)value - WRITTEN_BIAS;
  const struct file_name *name = tb__file_name(path);
  if (call->nature_ == NATURE_FILE_APPEND && value >= WRITTEN_BIAS && size > added &&
      (!name || (name->file && !has_facts(name->file))))
    learn_size(path, 0, size - added, 0);
  if (call->nature_ == NATURE_FILE_APPEND && value >= WRITTEN_BIAS && size == added && !name) {
    tb__files_learn_replaced(path); /* it was empty, or not there */
    tb__file_create(path, NEW_FILE_MODE);
  }
  if (!worked)
    (writes_file(call) ? tb__files_learn_no_folder : tb__files_learn_absent)(path);
  else if (call->nature_ == NATURE_FILE_LIST)
    learn_listing(path, tb_blob_data(io->blob), value);
  else if (call->nature_ == NATURE_FILE_STAT)
    learn_size(path, info->mode, info->size, (uint64_t)info->modified);
  else if (call->nature_ != NATURE_FILE_READ)
    put(call, io, path);
  else if ((file = learn_size(path, 0, tb_blob_size(io->blob), 0)))
    tb__files_learn_bytes(file, 0, tb_blob_data(io->blob), tb_blob_size(io->blob));
  errno = error;
}

static bool read_whole(const struct file *file, tb_io *io) {
  AUTO_FREE uint8_t *bytes = tb__allocate(file->facts.size + 1);
  if (!tb__contents_read(&file->contents, 0, bytes, file->facts.size))
    return tb__files_lack_bytes(file);
  io->blob = tb_blob_new(bytes, file->facts.size);
  return true;
}

static bool list(const struct file *folder, tb_io *io, int64_t *value) {
  size_t count;
  struct writer text = {0};
  errno = !folder ? ENOENT : S_ISREG(folder->facts.mode) ? ENOTDIR : 0;
  *value = -1;
  if (!folder || errno || !folder->is_listed)
    return !folder || errno || tb__files_lack_bytes(folder);
  AUTO_FREE struct file_name **names = tb__files_in(folder->path, &count);
  for (size_t i = 0; i < count; i++)
    if (!names[i]->file)
      return tb__files_lack_name(names[i]->path);
  for (size_t i = 0; i < count; i++)
    tb__write_bytes(&text, basename(names[i]->path), strlen(basename(names[i]->path)) + 1);
  io->blob = tb_blob_new(text.data, text.size);
  free(text.data);
  *value = (int64_t)count;
  return true;
}

bool tb__files_answer_wrapped(const tb_syscall *call, tb_io *io, int64_t *value) {
  char path[FILE_PATH_BYTES];
  if (!resolve(io, path))
    return tb__files_lack_bytes(&(struct file){.path = io->input, .is_foreign = true});
  const struct file_name *name = tb__file_name(path);
  const struct file *file = name ? name->file : NULL;
  bool reads = call->nature_ == NATURE_FILE_READ, writes = writes_file(call);
  if (name ? name->is_foreign : !writes)
    return name ? tb__files_lack_bytes(&(struct file){.path = path, .is_foreign = true}) : tb__files_lack_name(path);
  io->blob = NULL;
  if (call->nature_ == NATURE_FILE_LIST)
    return list(file, io, value);
  if (!writes && file && !has_facts(file))
    return tb__files_lack_bytes(file);
  int error = !file && (!writes || tb__file_lacks_folder(path))        ? ENOENT
              : file && S_ISDIR(file->facts.mode) && (reads || writes) ? EISDIR
                                                                       : 0;
  if (writes && !error)
    put(call, io, path);
  else if (reads && !error && !read_whole(file, io))
    return false;
  else if (!reads && !writes)
    *(tb_file_info *)io->output =
        file ? (tb_file_info){file->facts.size, (int64_t)file->facts.modified, (uint32_t)file->facts.mode}
             : (tb_file_info){0};
  *value = reads ? -(error != 0) : !error;
  errno = error;
  return true;
}
