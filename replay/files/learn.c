#include "replay/files/learn.h"

#include "replay/files/copying.h"
#include "replay/files/journal.h"
#include "replay/files/stat.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

#define COMPARED_BYTES 4096

static void note_foreign(const char *path) {
  tb__journal_add((struct fact){FACT_FOREIGN, path});
}

static void note_present(const char *path, const struct file_facts *facts) {
  tb__journal_add((struct fact){FACT_PRESENT, path, 0, facts ? sizeof *facts : 0, facts});
}

/* Where the program writes a file, another worker's write may have come sooner than the replay has it. So only one that
 * it leaves alone can be seen to change by another hand. */
static struct file *compare_facts(struct file *file, const struct file_facts *facts) {
  if (!has_facts(file)) {
    note_present(file->first_path, facts);
    return tb__file_set_facts(file, facts);
  }
  if (!file->is_written && S_ISREG(facts->mode) &&
      (facts->size != file->facts.size || facts->modified != file->facts.modified)) {
    note_foreign(file->path);
    tb__contents_forget(&file->contents, file->facts.size = facts->size);
    file->first_path = NULL;
  }
  uint64_t size = S_ISREG(facts->mode) ? file->facts.size : facts->size;
  file->facts = *facts;
  file->facts.size = size;
  return file;
}

static bool can_stand_for(const char *path, const struct file_facts *facts) {
  return !facts || S_ISREG(facts->mode) || S_ISDIR(facts->mode) || tb__path_is_plain_device(path);
}

struct file *tb__files_learn_present(const char *path, const struct file_facts *facts) {
  struct file_name *name = tb__file_name(path);
  struct file *file = name ? name->file : NULL;
  if (!can_stand_for(path, facts)) {
    note_foreign(path);
    tb__file_link(path, NULL)->is_foreign = true;
    return NULL;
  }
  bool is_another = file && facts && has_facts(file) && !file->is_written && file->facts.inode != facts->inode;
  if (file && !is_another)
    return facts ? compare_facts(file, facts) : file;
  if (name)
    note_foreign(path);
  else
    note_present(path, facts);
  return tb__file_found(path, facts);
}

void tb__files_learn_absent(const char *path) {
  const struct file_name *name = tb__file_name(path);
  if (name && name->file && name->file->is_written)
    return;
  if (!name || name->file)
    tb__journal_add((struct fact){name ? FACT_FOREIGN : FACT_ABSENT, path});
  tb__file_link(path, NULL);
}

void tb__files_learn_no_folder(const char *path) {
  char folder[FILE_PATH_BYTES];
  tb__files_learn_absent(path);
  if (tb__path_resolve(path, "..", folder) && !tb__file_name(folder))
    tb__files_learn_absent(folder);
}

void tb__files_learn_replaced(const char *path) {
  const struct file_name *name = tb__file_name(path);
  tb__journal_add((struct fact){FACT_SPOILED,
                                !name        ? path
                                : name->file ? name->file->first_path
                                             : NULL,
                                0, UINT64_MAX});
}

void tb__files_learn_bytes(struct file *file, uint64_t offset, const uint8_t *bytes, size_t size) {
  uint8_t held[COMPARED_BYTES];
  bool known;
  for (size_t done = 0, part; done < size; done += part) {
    part = tb__contents_stretch(&file->contents, offset + done, smaller(size - done, sizeof held), &known);
    if (known && (file->is_written || (tb__contents_read(&file->contents, offset + done, held, part) &&
                                       memcmp(held, bytes + done, part) == 0)))
      continue;
    tb__journal_add(known ? (struct fact){FACT_FOREIGN, file->path}
                          : (struct fact){FACT_BYTES, file->first_path, offset + done, part, bytes + done});
    tb__contents_write(&file->contents, offset + done, bytes + done, part);
  }
  if (!file->is_written && size && offset + size > file->facts.size) {
    note_foreign(file->path);
    file->facts.size = offset + size;
  }
}

static void learn_transfer(struct opening *opening, const struct transfer *transfer, size_t moved) {
  uint64_t offset = transfer->offset;
  for (size_t i = 0, size; i < transfer->count && moved && S_ISREG(opening->file->facts.mode); i++, moved -= size) {
    struct iovec part = transfer_part(transfer, i);
    size = smaller(part.iov_len, moved);
    if (transfer->writes)
      tb__file_write(opening->file, offset, part.iov_base, size);
    else
      tb__files_learn_bytes(opening->file, offset, part.iov_base, size);
    offset += size;
  }
  opening->offset = transfer->is_placed ? opening->offset : offset;
}

static void learn_of_descriptor(const struct kernel_call *call, int fd, struct opening *opening) {
  const long *arguments = call->arguments;
  struct transfer transfer = tb__transfer_of(call, opening);
  struct file_facts facts;
  if (transfer.count)
    learn_transfer(opening, &transfer, (size_t)call->result);
  else if (tb__call_duplicates(call) && call->result != fd)
    tb__descriptor_add((int)call->result, opening);
  else if (tb__stat_facts(call, &facts))
    compare_facts(opening->file, &facts);
  else if (call->number == SYS_lseek)
    opening->offset = (uint64_t)call->result;
  else if (call->number == SYS_ftruncate)
    tb__file_truncate(opening->file, (uint64_t)arguments[1]);
  else if (call->number == SYS_fallocate && !arguments[1])
    tb__file_truncate(opening->file, larger(opening->file->facts.size, arguments[2] + arguments[3]));
  else if (call->number == SYS_fsync || call->number == SYS_fdatasync)
    opening->file->synced_size = opening->file->facts.size;
  else if (call->number == SYS_fcntl && (int)arguments[1] == F_SETFL)
    opening->flags = (opening->flags & ~O_APPEND) | ((int)arguments[2] & O_APPEND);
  else if (call->number == SYS_fchdir)
    tb__files_enter_folder(opening->file->path);
}

static void learn_of_open(const struct kernel_call *call, const char *path, struct reader rest) {
  struct file_facts facts = tb__file_facts_read(&rest);
  int flags = tb__open_flags(call);
  if (!tb__file_name(path) && flags & O_CREAT && (flags & O_EXCL || tb__read_number(&rest)))
    tb__files_learn_absent(path);
  const struct file_name *name = tb__file_name(path);
  bool makes = name ? !name->file && flags & O_CREAT : flags & O_TRUNC;
  struct file *file = name ? name->file : NULL;
  if (flags & O_TRUNC && S_ISREG(facts.mode))
    tb__files_learn_replaced(path);
  if (makes && S_ISREG(facts.mode))
    (file = tb__file_create(path, facts.mode))->facts = facts;
  else if (file && flags & O_TRUNC && S_ISREG(facts.mode)) {
    tb__file_truncate(file, 0);
    file->facts = facts;
  } else if (!(file = tb__files_learn_present(path, facts.mode ? &facts : NULL)))
    return;
  file->is_written |= (flags & O_ACCMODE) != O_RDONLY;
  tb__descriptor_add((int)call->result, tb__opening_new(file, flags));
}

static void learn_of_paths(const struct kernel_call *call, const char *path, const char *second) {
  struct file_facts facts;
  struct file *file;
  switch (call->number) {
  case SYS_mkdir:
  case SYS_mkdirat:
    tb__files_learn_absent(path);
    tb__file_create(path, S_IFDIR | 0755);
    return;
  case SYS_rmdir:
  case SYS_unlink:
  case SYS_unlinkat:
    tb__files_learn_present(path, NULL);
    tb__files_learn_replaced(path);
    tb__file_link(path, NULL);
    return;
  case SYS_rename:
  case SYS_renameat:
  case SYS_renameat2:
    tb__files_learn_present(path, NULL);
    tb__files_learn_replaced(path);
    if (!second)
      return (void)tb__file_link(path, NULL);
    tb__files_learn_replaced(second);
    return tb__file_rename(path, second);
  case SYS_link:
  case SYS_linkat:
    if ((file = tb__files_learn_present(path, NULL)) && second)
      tb__file_link(second, file);
    return;
  case SYS_truncate:
    if ((file = tb__files_learn_present(path, NULL)))
      tb__file_truncate(file, (uint64_t)call->arguments[1]);
    return;
  case SYS_chdir:
    return tb__files_enter_folder(path);
  case SYS_readlink:
  case SYS_readlinkat:
    tb__files_learn_present(path, &(struct file_facts){S_IFLNK});
    return;
  default:
    tb__files_learn_present(path, tb__stat_facts(call, &facts) ? &facts : NULL);
  }
}

void tb__files_learn(const struct kernel_call *call, struct reader rest) {
  char path[FILE_PATH_BYTES], second[FILE_PATH_BYTES];
  struct file_operands operands = call->result == -EFAULT ? (struct file_operands){0} : tb__file_operands(call);
  bool replaces = (call->number == SYS_dup2 || call->number == SYS_dup3) && call->result != operands.fd;
  if (call->number == SYS_close || (replaces && !has_failed(call->result)))
    tb__descriptor_close(replaces ? (int)call->result : operands.fd);
  struct opening *opening = operands.kind == ON_DESCRIPTOR ? tb__opening_on(operands.fd) : NULL;
  if (tb__call_copies(call) && !has_failed(call->result))
    tb__files_learn_copy(call);
  else if (opening && !has_failed(call->result))
    learn_of_descriptor(call, operands.fd, opening);
  if (operands.kind != ON_PATH || !tb__files_resolve(operands.paths[0], path))
    return;
  bool names_one = !operands.paths[1].name;
  if (call->result == -ENOENT && names_one)
    (tb__call_makes_name(call) ? tb__files_learn_no_folder : tb__files_learn_absent)(path);
  else if (call->result == -EEXIST && names_one)
    tb__files_learn_present(path, NULL);
  else if (call->result == -EACCES || call->result == -EPERM || call->result == -EROFS)
    tb__files_learn_present(path, &(struct file_facts){0}); /* the copy has no permissions to go by */
  else if (has_failed(call->result))
    return;
  else if (tb__open_flags(call) >= 0)
    learn_of_open(call, path, rest);
  else
    learn_of_paths(call, path, !names_one && tb__files_resolve(operands.paths[1], second) ? second : NULL);
}
