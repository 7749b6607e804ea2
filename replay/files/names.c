#include "replay/files/names.h"

#include "replay/files/journal.h"

#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#define FIRST_MADE_INODE (UINT64_C(1) << 48)

uint64_t tb__files_now;

static struct table *names, *inodes;

static struct table_key key_of(const void *name) {
  return ((const struct file_name *)name)->key;
}

static struct table_key key_for(const char *path, size_t length) {
  XXH128_hash_t hash = XXH3_128bits(path, length);
  return (struct table_key){hash.low64, hash.high64};
}

static struct file_name *entered(const char *path, size_t length) {
  return names ? *table_slot(names, key_for(path, length), key_of) : NULL;
}

static struct file_name *enter(const char *path) {
  struct file_name *name = entered(path, strlen(path));
  if (name)
    return name;
  name = tb__allocate(sizeof *name + strlen(path) + 1);
  name->key = key_for(memcpy(name->path, path, strlen(path) + 1), strlen(path));
  tb__table_put(&names, name->key, name, key_of);
  return name;
}

static const struct file_name *folder_of(const char *path) {
  const char *slash = strrchr(path, '/');
  return slash && slash[1] ? entered(path, larger(slash - path, 1)) : NULL;
}

struct file_name *tb__file_name(const char *path) {
  struct file_name *name = entered(path, strlen(path));
  if (name)
    return name->is_in_doubt ? NULL : name;
  const struct file_name *folder = folder_of(path);
  bool is_absent = folder && !folder->is_foreign && !folder->is_in_doubt && (!folder->file || folder->file->is_listed);
  return is_absent ? enter(path) : NULL;
}

bool tb__file_lacks_folder(const char *path) {
  char folder[FILE_PATH_BYTES];
  const struct file_name *name = tb__path_resolve(path, "..", folder) ? tb__file_name(folder) : NULL;
  return name && !name->file && !name->is_foreign;
}

bool tb__file_name_is_entered(const char *path) {
  return entered(path, strlen(path));
}

void tb__file_name_doubt(const char *path) {
  enter(path)->is_in_doubt = true;
}

void tb__file_release(struct file *file) {
  if (!file->links && !file->openings)
    tb__contents_forget(&file->contents, file->facts.size);
}

struct file_name *tb__file_link(const char *path, struct file *file) {
  struct file_name *name = enter(path);
  struct file *old = name->file;
  name->is_in_doubt = false;
  name->is_link &= file != NULL;
  if ((name->file = file)) {
    file->links++;
    file->path = name->path;
  }
  if (old) {
    old->links--;
    tb__file_release(old);
  }
  return name;
}

/* Until its size is known, any byte may be one of the original ones. */
struct file *tb__file_found(const char *path, const struct file_facts *facts) {
  struct file *file = tb__allocate(sizeof *file);
  const struct file_name *earlier = entered(path, strlen(path));
  bool is_first = !earlier || earlier->is_in_doubt;
  struct file_name *name = tb__file_link(path, file);
  file->contents.original_size = UINT64_MAX;
  if (is_first) {
    name->first = file;
    file->first_path = name->path;
  }
  return facts ? tb__file_set_facts(file, facts) : file;
}

static struct table_key key_of_inode(const void *file) {
  return ((const struct file *)file)->inode_key;
}

/* A file that is gone leaves its inode to another. */
static struct file *twin_of(const struct file_facts *facts) {
  struct file *twin =
      inodes ? *table_slot(inodes, (struct table_key){facts->inode, facts->device}, key_of_inode) : NULL;
  return twin && (twin->links || twin->openings) && (twin->is_written || twin->facts.modified == facts->modified)
             ? twin
             : NULL;
}

struct file *tb__file_set_facts(struct file *file, const struct file_facts *facts) {
  bool can_have_links = S_ISREG(facts->mode) && facts->device;
  struct file *twin =
      can_have_links && file->links == 1 && !file->openings && !file->is_written ? twin_of(facts) : NULL;
  if (twin) {
    const char *path = twin->path;
    struct file_name *name = tb__file_link(file->path, twin);
    name->first = name->first == file ? twin : name->first;
    twin->path = path;
    return twin;
  }
  file->inode_key = (struct table_key){facts->inode, facts->device};
  if (can_have_links)
    tb__table_put(&inodes, file->inode_key, file, key_of_inode);
  file->facts = *facts;
  file->first_modified = facts->modified;
  file->contents.original_size = smaller(file->contents.original_size, file->synced_size = facts->size);
  return file;
}

struct file *tb__file_create(const char *path, uint64_t mode) {
  static uint64_t made;
  const struct file_name *folder = folder_of(path);
  struct file *file = tb__allocate(sizeof *file);
  struct file_facts around = folder && folder->file ? folder->file->facts : (struct file_facts){0};
  file->facts =
      (struct file_facts){mode, 0, around.device, FIRST_MADE_INODE + made++, around.user, around.group, tb__files_now};
  file->is_written = true;
  file->is_listed = S_ISDIR(mode);
  tb__file_link(path, file);
  return file;
}

static int compare_names(const void *a, const void *b) {
  return strcmp((*(struct file_name *const *)a)->path, (*(struct file_name *const *)b)->path);
}

static struct file_name **names_under(const char *folder, bool at_any_depth, size_t *count) {
  struct file_name **found = NULL;
  size_t length = folder[1] ? strlen(folder) : 0;
  *count = 0;
  for (size_t i = 0; names && i <= names->mask; i++) {
    struct file_name *name = names->slots[i];
    if (name && (name->file || (!at_any_depth && name->is_in_doubt)) && strncmp(name->path, folder, length) == 0 &&
        name->path[length] == '/' && name->path[length + 1] && (at_any_depth || !strchr(name->path + length + 1, '/')))
      *APPEND(found, *count) = name;
  }
  if (found)
    qsort(found, *count, sizeof(void *), compare_names);
  return found;
}

struct file_name **tb__files_in(const char *folder, size_t *count) {
  return names_under(folder, false, count);
}

void tb__file_rename(const char *from, const char *to) {
  struct file *file = enter(from)->file;
  size_t count = 0;
  if (strcmp(from, to) == 0)
    return;
  AUTO_FREE struct file_name **inside = file && S_ISDIR(file->facts.mode) ? names_under(from, true, &count) : NULL;
  for (size_t i = 0; i < count; i++) {
    AUTO_FREE char *path = tb__format("%s%s", to, inside[i]->path + strlen(from));
    tb__file_link(path, inside[i]->file);
    tb__file_link(inside[i]->path, NULL);
  }
  tb__file_link(to, file);
  tb__file_link(from, NULL);
}

static void note_change(struct file *file, uint64_t offset, uint64_t size) {
  tb__journal_add((struct fact){FACT_SPOILED, file->first_path, offset, size});
  file->facts.modified = larger(file->facts.modified + 1, tb__files_now);
  file->is_written = true;
}

bool tb__file_write(struct file *file, uint64_t offset, const void *bytes, size_t size) {
  if (!size)
    return true;
  note_change(file, offset, size);
  file->facts.size = larger(file->facts.size, offset + size);
  if (tb__contents_write(&file->contents, offset, bytes, size))
    return true;
  tb__file_lose(file, 0, "has had more written to it than a free run keeps");
  return false;
}

void tb__file_lose(struct file *file, uint64_t least_size, const char *why) {
  note_change(file, 0, UINT64_MAX);
  tb__contents_forget(&file->contents, file->facts.size = larger(file->facts.size, least_size));
  file->first_path = NULL; /* so that no stored copy is taken for it */
  file->left_out = why;
}

void tb__file_truncate(struct file *file, uint64_t size) {
  note_change(file, size, UINT64_MAX);
  if (size < file->facts.size || !has_facts(file))
    tb__contents_cut(&file->contents, size);
  file->facts.size = size;
  file->synced_size = smaller(file->synced_size, size);
}
