#include "replay/files/copying.h"

#include "core/memory/shared_mappings.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#define PIECE_BYTES 65536

struct end {
  struct opening *opening; /* NULL if it is on no regular file of the copy */
  uint64_t *given;         /* the caller's offset, to use in place of the opening's; or NULL */
};

static struct end end_of(long fd, long offset) {
  struct opening *opening = tb__opening_on((int)fd);
  return (struct end){opening && S_ISREG(opening->file->facts.mode) ? opening : NULL, to_pointer(offset)};
}

static struct end source_of(const struct kernel_call *call) {
  const long *arguments = call->arguments;
  return call->number == SYS_sendfile ? end_of(arguments[1], arguments[2]) : end_of(arguments[0], arguments[1]);
}

static struct end target_of(const struct kernel_call *call) {
  const long *arguments = call->arguments;
  return call->number == SYS_sendfile ? end_of(arguments[0], 0) : end_of(arguments[2], arguments[3]);
}

static uint64_t *offset_of(struct end end) {
  return end.given ? end.given : &end.opening->offset;
}

static bool move_between(struct file *source, uint64_t from, struct file *target, uint64_t to, uint64_t size) {
  AUTO_FREE uint8_t *piece = tb__allocate(PIECE_BYTES);
  tb__file_take_stores(source, from, size);
  for (uint64_t done = 0, part; done < size; done += part) {
    part = smaller(size - done, PIECE_BYTES);
    if (!tb__contents_read(&source->contents, from + done, piece, part) ||
        !tb__file_write(target, to + done, piece, part))
      return false;
  }
  return true;
}

/* The kernel has moved the caller's offsets on already. */
void tb__files_learn_copy(const struct kernel_call *call) {
  struct end source = source_of(call), target = target_of(call);
  uint64_t size = (uint64_t)call->result;
  if (source.opening && !source.given)
    source.opening->offset += size;
  if (!target.opening || !size)
    return;
  target.opening->offset += target.given ? 0 : size;
  struct file *file = target.opening->file;
  if (!source.opening ||
      !move_between(source.opening->file, *offset_of(source) - size, file, *offset_of(target) - size, size))
    tb__file_lose(file, *offset_of(target), "was copied from something that is not stored");
}

bool tb__files_copy(const struct kernel_call *call, long *result) {
  struct end source = source_of(call), target = target_of(call);
  if (!source.opening || !target.opening || call->number == SYS_splice || source.opening->file->is_foreign ||
      !has_facts(source.opening->file))
    return false;
  if ((source.opening->flags & O_ACCMODE) == O_WRONLY || (target.opening->flags & O_ACCMODE) == O_RDONLY ||
      target.opening->flags & O_APPEND) {
    *result = call->number == SYS_sendfile && target.opening->flags & O_APPEND ? -EINVAL : -EBADF;
    return true;
  }
  uint64_t end = source.opening->file->facts.size;
  uint64_t size =
      smaller((uint64_t)call->arguments[call->number == SYS_sendfile ? 3 : 4], end - smaller(*offset_of(source), end));
  if (!move_between(source.opening->file, *offset_of(source), target.opening->file, *offset_of(target), size))
    return false;
  *offset_of(source) += size;
  *offset_of(target) += size;
  *result = (long)size;
  return true;
}

#define EACH_MAPPING(name)                                                                                            \
  for (const struct shared_mapping *(name) = tb__shared_mappings; (name) < tb__shared_mappings + SHARED_MAPPINGS_MAX; \
       (name)++)

static bool has_name(const struct shared_mapping *mapping, const char *path) {
  return path && strncmp(mapping->name, path, sizeof mapping->name - 1) == 0;
}

/* How many bytes of the stretch it has. `*offset` is moved up to the first. */
static uint64_t overlap(const struct shared_mapping *mapping, const struct file *file, uint64_t *offset,
                        uint64_t size) {
  if (!mapping->size || !(has_name(mapping, file->path) || has_name(mapping, file->first_path)))
    return 0;
  uint64_t end = smaller(smaller(*offset + size, mapping->offset + mapping->size), file->facts.size);
  *offset = larger(*offset, mapping->offset);
  return end - smaller(*offset, end);
}

void tb__file_take_stores(struct file *file, uint64_t offset, uint64_t size) {
  EACH_MAPPING(mapping) {
    uint64_t from = offset, part = mapping->is_writable ? overlap(mapping, file, &from, size) : 0;
    if (part)
      tb__file_write(file, from, mapping->start + (from - mapping->offset), part);
  }
}

void tb__files_before_unmapping(const char *start, size_t size) {
  EACH_MAPPING(mapping) {
    bool goes = mapping->size && (uintptr_t)mapping->start - (uintptr_t)start < size;
    const struct file_name *name = goes ? tb__file_name(mapping->name) : NULL;
    if (name && name->file)
      tb__file_take_stores(name->file, mapping->offset, mapping->size);
  }
}

bool tb__file_is_mapped(const struct file *file, uint64_t offset, uint64_t size) {
  EACH_MAPPING(mapping) {
    if (overlap(mapping, file, &(uint64_t){offset}, size))
      return true;
  }
  return false;
}
