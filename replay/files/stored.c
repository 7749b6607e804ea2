#include "replay/files/stored.h"

#include "core/base/arch.h"
#include "replay/files/journal.h"
#include "replay/files/names.h"

#include <dirent.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

struct stored_file {
  const char *path, *left_out;
  uint64_t offset, size;
  bool has_changed;
  struct file_facts facts;
};

static bool read_stored(struct reader *list, struct stored_file *stored) {
  stored->path = tb__read_text(list);
  stored->left_out = tb__read_text(list);
  stored->offset = tb__read_number(list);
  stored->size = tb__read_number(list);
  stored->has_changed = tb__read_number(list);
  stored->facts = tb__file_facts_read(list);
  return !list->short_read;
}

bool tb__files_any_changed(struct reader list) {
  for (struct stored_file stored; read_stored(&list, &stored);)
    if (stored.has_changed && !*stored.left_out)
      return true;
  return false;
}

/* The file that had the path when the replay began, unless what that held no longer counts. */
static struct file *first_file(const char *path) {
  const struct file_name *name = tb__file_name(path);
  return name && name->first && name->first->first_path ? name->first : NULL;
}

static void apply_to_name(const struct fact *fact) {
  struct file_name *name = tb__file_name(fact->path);
  struct file *first = first_file(fact->path);
  struct file_facts facts;
  bool has_them = fact->kind == FACT_PRESENT && fact->size == sizeof facts;
  if (has_them)
    memcpy(&facts, fact->bytes, sizeof facts);
  if (fact->kind == FACT_FOREIGN) {
    name = name ? name : tb__file_link(fact->path, NULL);
    name->is_foreign = true;
    if (name->file)
      name->file->is_foreign = true;
  } else if (!name && fact->kind == FACT_ABSENT) {
    tb__file_link(fact->path, NULL);
  } else if (!name && fact->kind == FACT_SPOILED) {
    tb__file_name_doubt(fact->path);
  } else if (!name && fact->kind == FACT_PRESENT) {
    tb__file_found(fact->path, has_them ? &facts : NULL);
  } else if (has_them && first && !has_facts(first)) {
    tb__file_set_facts(first, &facts);
  }
}

static void apply_bytes(const struct fact *fact) {
  struct file *file = first_file(fact->path);
  bool known;
  for (size_t done = 0, part; file && done < fact->size; done += part) {
    part = tb__contents_stretch(&file->contents, fact->offset + done, fact->size - done, &known);
    if (!known)
      tb__contents_write(&file->contents, fact->offset + done, (const uint8_t *)fact->bytes + done, part);
  }
}

/* One that has changed, and that the program has not been seen to write, was changed by another hand. */
static bool is_copy_of(const struct stored_file *stored, const struct file *file) {
  bool is_same_file = !has_facts(file) || file->facts.inode == stored->facts.inode || !file->facts.device;
  if (!stored->has_changed)
    return is_same_file && (!file->first_modified || file->first_modified == stored->facts.modified);
  return is_same_file && has_facts(file) && tb__journal_has_all_writes();
}

static void attach(const struct stored_file *stored, const uint8_t *bytes) {
  struct file *file = first_file(stored->path);
  if (!tb__file_name(stored->path) && !stored->has_changed)
    file = tb__file_found(stored->path, NULL);
  if (file && !has_facts(file) && !*stored->left_out && is_copy_of(stored, file))
    file = tb__file_set_facts(file, &stored->facts);
  if (!file || file->contents.stored)
    return;
  if (*stored->left_out || !is_copy_of(stored, file)) {
    file->left_out = tb__format("%s", *stored->left_out ? stored->left_out : SPOILED_WORDS);
    return;
  }
  file->contents.stored = bytes;
  file->contents.stored_size = stored->size;
  bool is_explained = !stored->has_changed || file->is_written || file->first_modified == stored->facts.modified;
  struct fact fact;
  for (size_t place = 0; stored->has_changed && tb__journal_next(&place, &fact);)
    if (fact.kind == FACT_SPOILED && (strcmp(fact.path, stored->path) == 0 || first_file(fact.path) == file)) {
      tb__contents_spoil(&file->contents, fact.offset, fact.size);
      is_explained = true;
    }
  if (!is_explained)
    file->contents.stored_size = 0;
  if (!is_explained || file->contents.spoiled)
    file->left_out = SPOILED_WORDS;
}

/* A name that the program has used meanwhile is known already, or in doubt, and stays so. */
static void apply_listing(const struct stored_file *stored, const uint8_t *listing) {
  char path[FILE_PATH_BYTES];
  if (*stored->left_out || (stored->has_changed && !tb__journal_has_all_writes()))
    return;
  struct file *folder = tb__file_name(stored->path) ? first_file(stored->path) : tb__file_found(stored->path, NULL);
  if (!folder)
    return;
  if (!has_facts(folder))
    tb__file_set_facts(folder, &stored->facts);
  for (const uint8_t *at = listing, *end; at + 1 < listing + stored->size; at = end + 1) {
    if (!(end = memchr(at + 1, '\0', (size_t)(listing + stored->size - at - 1))))
      return;
    const char *name = (const char *)at + 1;
    if (strcmp(name, "..") == 0 || !tb__path_resolve(stored->path, name, path))
      continue;
    if (!tb__file_name_is_entered(path))
      tb__file_found(path, NULL)->facts.mode = DTTOIF(*at);
    struct file_name *known = tb__file_name(path);
    if (known && *at == DT_LNK && known->file == known->first)
      known->is_link = true;
  }
  folder->is_listed = true;
}

void tb__files_complete(struct reader list, int fd) {
  long size = TRUSTED(lseek, fd, 0, SEEK_END);
  long place = size > 0 ? TRUSTED(mmap, 0, size, PROT_READ, MAP_SHARED, fd, 0) : 0;
  const uint8_t *bytes = has_failed(place) ? NULL : to_pointer(place);
  struct fact fact;
  struct stored_file stored;
  for (size_t at = 0; tb__journal_next(&at, &fact);)
    apply_to_name(&fact);
  for (int folders = 0; folders < 2; folders++)
    for (struct reader rest = list; read_stored(&rest, &stored);) {
      bool is_there = !stored.size || (bytes && stored.size <= (uint64_t)size && stored.offset <= size - stored.size);
      if (is_there && S_ISDIR(stored.facts.mode) == folders)
        (folders ? apply_listing : attach)(&stored, stored.size ? bytes + stored.offset : NULL);
    }
  for (size_t at = 0; tb__journal_next(&at, &fact);)
    if (fact.kind == FACT_BYTES)
      apply_bytes(&fact);
}
