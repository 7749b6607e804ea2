#include "replay/files/answer.h"

#include "core/outside/simulation.h"
#include "replay/files/copying.h"
#include "replay/files/stat.h"
#include "replay/files/stored.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define UNKNOWN INT64_MIN /* in place of a result */
#define USUAL_UMASK 022
#define TRANSFER_BYTES_MAX 0x7ffff000 /* as in Linux */

static char lack[FILE_PATH_BYTES + 128];
static bool lack_is_programs;

bool tb__files_lack_is_programs(void) {
  return *lack && lack_is_programs;
}

const char *tb__files_lack(void) {
  return lack;
}

void tb__files_lack_nothing(void) {
  *lack = '\0';
}

bool tb__files_lack_name(const char *path) {
  lack_is_programs = true;
  snprintf(lack, sizeof lack, "uses %s, which %s", path,
           tb__file_name_is_entered(path) ? SPOILED_WORDS : "was not stored; see `record --files`");
  return false;
}

bool tb__files_lack_bytes(const struct file *file) {
  lack_is_programs = !file->is_foreign;
  if (file->is_foreign)
    snprintf(lack, sizeof lack, "uses %s otherwise than when recorded, and something else changes that", file->path);
  else
    snprintf(lack, sizeof lack, "uses a part of %s, which %s", file->path,
             file->left_out ? file->left_out : "was not stored");
  return false;
}

static long lacks_name(const char *path) {
  tb__files_lack_name(path);
  return UNKNOWN;
}

static long lacks_bytes(const struct file *file) {
  tb__files_lack_bytes(file);
  return UNKNOWN;
}

static long use_device(const struct file *file, bool writes, struct iovec part) {
  if (!writes && strcmp(file->path, "/dev/null") == 0)
    return 0;
  if (!writes && strcmp(file->path, "/dev/zero") == 0)
    memset(part.iov_base, 0, part.iov_len);
  else if (!writes)
    tb__simulated_random(part.iov_base, part.iov_len);
  return (long)part.iov_len;
}

static long move_part(struct file *file, bool writes, uint64_t offset, struct iovec part) {
  if (S_ISCHR(file->facts.mode))
    return use_device(file, writes, part);
  size_t size =
      smaller(part.iov_len, writes ? TRANSFER_BYTES_MAX : file->facts.size - smaller(offset, file->facts.size));
  if (writes && tb__file_is_mapped(file, offset, size))
    return lacks_bytes(&(struct file){.path = file->path, .left_out = "it has mapped as well"});
  if (!writes)
    tb__file_take_stores(file, offset, size);
  bool moved = writes ? tb__file_write(file, offset, part.iov_base, size)
                      : tb__contents_read(&file->contents, offset, part.iov_base, size);
  return moved ? (long)size : lacks_bytes(file);
}

static long move_bytes(struct opening *opening, const struct transfer *transfer) {
  long total = 0;
  if ((opening->flags & O_ACCMODE) == (transfer->writes ? O_RDONLY : O_WRONLY) || opening->flags & O_PATH)
    return -EBADF;
  if (S_ISDIR(opening->file->facts.mode) || (int64_t)transfer->offset < 0)
    return S_ISDIR(opening->file->facts.mode) ? -EISDIR : -EINVAL;
  for (size_t i = 0; i < transfer->count; i++) {
    long moved = move_part(opening->file, transfer->writes, transfer->offset + total, transfer_part(transfer, i));
    if (moved == UNKNOWN)
      return UNKNOWN;
    total += moved;
  }
  opening->offset = transfer->is_placed ? opening->offset : transfer->offset + total;
  return total;
}

static long seek(struct opening *opening, long offset, int whence) {
  long size = (long)opening->file->facts.size;
  if ((whence == SEEK_DATA || whence == SEEK_HOLE) && offset >= size)
    return -ENXIO;
  long place = whence == SEEK_HOLE  ? size
               : whence == SEEK_CUR ? (long)(opening->offset + offset)
               : whence == SEEK_END ? (long)((uint64_t)size + offset)
                                    : offset;
  return place < 0 || whence < 0 || whence > SEEK_HOLE ? -EINVAL : (long)(opening->offset = place);
}

/* A wait would never end, since the holder's turns cannot run meanwhile. */
static long lock_whole(struct opening *opening, int operation) {
  struct file *file = opening->file;
  int wanted = operation & (LOCK_SH | LOCK_EX);
  tb__opening_unlock(opening);
  if (wanted && (file->is_locked || (wanted == LOCK_EX && file->sharers)))
    return operation & LOCK_NB ? -EWOULDBLOCK : UNKNOWN;
  opening->lock = wanted;
  file->sharers += wanted == LOCK_SH;
  file->is_locked |= wanted == LOCK_EX;
  return 0;
}

/* No other process has the copy, so each lock on a stretch of it is free. */
static long control(struct opening *opening, int request, long argument) {
  switch (request) {
  case F_GETFL:
    return opening->flags & ~(O_CREAT | O_EXCL | O_TRUNC | O_CLOEXEC);
  case F_SETFL:
    opening->flags = (opening->flags & ~O_APPEND) | ((int)argument & O_APPEND);
    return 0;
  case F_GETFD:
    return opening->flags & O_CLOEXEC ? FD_CLOEXEC : 0;
  case F_GETLK:
  case F_OFD_GETLK:
    ((struct flock *)to_pointer(argument))->l_type = F_UNLCK;
    return 0;
  case F_SETFD:
  case F_SETLK:
  case F_SETLKW:
  case F_OFD_SETLK:
  case F_OFD_SETLKW:
    return 0;
  default:
    return UNKNOWN;
  }
}

static long duplicate(const struct kernel_call *call, struct opening *opening, long wanted) {
  bool is_placed = call->number == SYS_dup2 || call->number == SYS_dup3;
  int fd = is_placed ? (int)call->arguments[1]
                     : tb__descriptor_choose(wanted, call->number == SYS_fcntl ? (int)call->arguments[2] : 0);
  if (fd < 0 || fd == (int)call->arguments[0])
    return fd < 0 ? (is_placed ? -EBADF : -EMFILE) : fd;
  tb__descriptor_close(fd);
  tb__descriptor_add(fd, opening);
  return fd;
}

/* The offset counts entries, of which the first two are the dots. */
static long list_entries(struct opening *opening, uint8_t *buffer, size_t room) {
  size_t count, used = 0;
  if (!opening->file->is_listed)
    return S_ISDIR(opening->file->facts.mode) ? lacks_bytes(opening->file) : -ENOTDIR;
  AUTO_FREE struct file_name **names = tb__files_in(opening->file->path, &count);
  for (size_t i = 0; i < count; i++)
    if (!names[i]->file)
      return lacks_name(names[i]->path);
  for (uint64_t at; (at = opening->offset) < count + 2; opening->offset++) {
    const struct file *file = at < 2 ? opening->file : names[at - 2]->file;
    const char *name = at < 2 ? &".."[1 - at] : strrchr(names[at - 2]->path, '/') + 1;
    size_t head = offsetof(struct dirent64, d_name), size = (head + strlen(name) + 8) & ~(size_t)7;
    if (size > room - used)
      return used ? (long)used : -EINVAL;
    struct dirent64 entry = {larger(file->facts.inode, 1), (off_t)at + 1, (unsigned short)size,
                             (unsigned char)IFTODT(file->facts.mode)};
    memcpy(mempcpy(memset(buffer + used, 0, size), &entry, head), name, strlen(name) + 1);
    used += size;
  }
  return (long)used;
}

static long resize(struct file *file, long size) {
  if (size < 0 || !S_ISREG(file->facts.mode))
    return -EINVAL;
  tb__file_truncate(file, (uint64_t)size);
  return 0;
}

static long change_mode(struct file *file, long mode) {
  file->facts.mode = (file->facts.mode & S_IFMT) | (mode & ALLPERMS);
  return 0;
}

static long on_descriptor(const struct kernel_call *call, struct opening *opening, long wanted) {
  const long *arguments = call->arguments;
  struct file *file = opening->file;
  struct transfer transfer = tb__transfer_of(call, opening);
  if (call->number == SYS_close) {
    tb__descriptor_close((int)arguments[0]);
    return 0;
  }
  if (file->is_foreign || !has_facts(file))
    return lacks_bytes(file);
  if (transfer.count)
    return move_bytes(opening, &transfer);
  long copied;
  if (tb__call_copies(call))
    return tb__files_copy(call, &copied)
               ? copied
               : lacks_bytes(
                     &(struct file){.path = file->path, .left_out = "is copied from something that is not stored"});
  if (tb__call_duplicates(call))
    return duplicate(call, opening, wanted);
  switch (call->number) {
  case SYS_lseek:
    return seek(opening, arguments[1], (int)arguments[2]);
  case SYS_fcntl:
    return control(opening, (int)arguments[1], arguments[2]);
  case SYS_flock:
    return lock_whole(opening, (int)arguments[1]);
  case SYS_getdents64:
    return list_entries(opening, to_pointer(arguments[1]), (unsigned)arguments[2]);
  case SYS_ftruncate:
    return (opening->flags & O_ACCMODE) == O_RDONLY ? -EINVAL : resize(file, arguments[1]);
  case SYS_fallocate:
    return arguments[1] == FALLOC_FL_KEEP_SIZE ? 0
           : arguments[1]                      ? -EOPNOTSUPP
                          : resize(file, (long)larger(file->facts.size, arguments[2] + arguments[3]));
  case SYS_fsync:
  case SYS_fdatasync:
    file->synced_size = file->facts.size;
    return 0;
  case SYS_fchmod:
    return change_mode(file, arguments[1]);
  case SYS_fchdir:
    tb__files_enter_folder(file->path);
    return 0;
  case SYS_ioctl:
    return -ENOTTY;
  case SYS_mmap:
    return UNKNOWN;
  default: /* the rest are advice, or change what the copy does not keep */
    tb__stat_fill(call, file);
    return 0;
  }
}

/* Where the program asks for a new or an empty file, it does not matter what was there. */
static long open_file(const struct kernel_call *call, const char *path, long wanted, const struct file **opened) {
  int flags = tb__open_flags(call);
  const struct file_name *name = tb__file_name(path);
  struct file *file = name ? name->file : NULL;
  long mode = call->arguments[call->number == SYS_creat ? 1 : call->number == SYS_open ? 2 : 3];
  if ((flags & O_TMPFILE) == O_TMPFILE)
    return -EOPNOTSUPP;
  if (!file && tb__path_is_plain_device(path))
    file = tb__file_create(path, S_IFCHR | DEFFILEMODE);
  if (!name && !file && !(flags & O_CREAT && flags & (O_TRUNC | O_EXCL)))
    return lacks_name(path);
  if (file ? flags & O_CREAT && flags & O_EXCL : !(flags & O_CREAT) || tb__file_lacks_folder(path))
    return file ? -EEXIST : -ENOENT;
  if (!file || (!has_facts(file) && flags & O_TRUNC))
    file = tb__file_create(path, S_IFREG | (mode & ALLPERMS & ~USUAL_UMASK));
  if (!has_facts(file))
    return lacks_bytes(file);
  if (S_ISDIR(file->facts.mode) ? (flags & O_ACCMODE) != O_RDONLY : flags & O_DIRECTORY)
    return S_ISDIR(file->facts.mode) ? -EISDIR : -ENOTDIR;
  int fd = tb__descriptor_choose(wanted, 0);
  if (fd < 0)
    return -EMFILE;
  if (flags & O_TRUNC && S_ISREG(file->facts.mode))
    tb__file_truncate(file, 0);
  tb__descriptor_add(fd, tb__opening_new(file, flags));
  *opened = file;
  return fd;
}

static long remove_name(const struct file_name *name, bool as_folder) {
  size_t count = 0;
  if (name->file->facts.mode && S_ISDIR(name->file->facts.mode) != as_folder)
    return as_folder ? -ENOTDIR : -EISDIR;
  if (as_folder && !name->file->is_listed)
    return lacks_bytes(name->file);
  if (as_folder)
    free(tb__files_in(name->path, &count));
  if (!count)
    tb__file_link(name->path, NULL);
  return count ? -ENOTEMPTY : 0;
}

static long give_name(const struct kernel_call *call, const struct file_name *name, struct named_file target) {
  char path[FILE_PATH_BYTES];
  bool links = call->number == SYS_link || call->number == SYS_linkat;
  unsigned flags = call->number == SYS_renameat2 ? (unsigned)call->arguments[4] : 0;
  if (!tb__files_resolve(target, path) || flags & ~RENAME_NOREPLACE)
    return UNKNOWN;
  const struct file_name *other = tb__file_name(path);
  if ((links || flags) && (!other || other->file))
    return other ? -EEXIST : lacks_name(path);
  if (tb__file_lacks_folder(path))
    return -ENOENT;
  if (links)
    tb__file_link(path, name->file);
  else
    tb__file_rename(name->path, path);
  return 0;
}

static long lacks_target(const struct file_name *name) {
  return lacks_bytes(&(struct file){.path = name->path, .left_out = "is a symbolic link"});
}

static long on_known_file(const struct kernel_call *call, const struct file_name *name, struct named_file second) {
  const long *arguments = call->arguments;
  struct file *file = name->file;
  if (second.name)
    return give_name(call, name, second);
  switch (call->number) {
  case SYS_rmdir:
  case SYS_unlink:
  case SYS_unlinkat:
    return remove_name(name,
                       call->number == SYS_rmdir || (call->number == SYS_unlinkat && arguments[2] & AT_REMOVEDIR));
  case SYS_truncate:
    return has_facts(file) ? resize(file, arguments[1]) : lacks_bytes(file);
  case SYS_chmod:
  case SYS_fchmodat:
    return change_mode(file, arguments[call->number == SYS_chmod ? 1 : 2]);
  case SYS_chdir:
    tb__files_enter_folder(name->path);
    return 0;
  case SYS_readlink:
  case SYS_readlinkat:
    return name->is_link ? lacks_target(name) : has_facts(file) ? -EINVAL : lacks_bytes(file);
  default:
    if (name->is_link && tb__stat_stops_at_link(call))
      return lacks_target(name);
    if (tb__is_stat(call) && !has_facts(file))
      return lacks_bytes(file);
    tb__stat_fill(call, file);
    return 0;
  }
}

static long on_path(const struct kernel_call *call, const struct file_operands *operands, long wanted,
                    const struct file **opened) {
  char path[FILE_PATH_BYTES];
  if (!tb__files_resolve(operands->paths[0], path))
    return UNKNOWN;
  const struct file_name *name = tb__file_name(path);
  if (name && name->is_foreign)
    return lacks_bytes(&(struct file){.path = path, .is_foreign = true});
  if (tb__open_flags(call) >= 0)
    return open_file(call, path, wanted, opened);
  if (!name)
    return lacks_name(path);
  if (call->number != SYS_mkdir && call->number != SYS_mkdirat)
    return name->file ? on_known_file(call, name, operands->paths[1]) : -ENOENT;
  if (name->file || tb__file_lacks_folder(path))
    return name->file ? -EEXIST : -ENOENT;
  tb__file_create(path, S_IFDIR | (call->arguments[call->number == SYS_mkdir ? 1 : 2] & ALLPERMS & ~USUAL_UMASK));
  return 0;
}

static long tell_folder(char *buffer, size_t room) {
  size_t size = strlen(tb__files_folder()) + 1;
  if (size > 1 && size <= room)
    memcpy(buffer, tb__files_folder(), size);
  return size == 1 ? UNKNOWN : size > room ? -ERANGE : (long)size;
}

bool tb__files_answer(struct kernel_call *call, long wanted, const struct file **opened) {
  struct file_operands operands = tb__files_are_kept ? tb__file_operands(call) : (struct file_operands){0};
  struct opening *opening = operands.kind == ON_DESCRIPTOR ? tb__opening_on(operands.fd) : NULL;
  long result = opening                      ? on_descriptor(call, opening, wanted)
                : operands.kind == ON_PATH   ? on_path(call, &operands, wanted, opened)
                : call->number == SYS_getcwd ? tell_folder(to_pointer(call->arguments[0]), (size_t)call->arguments[1])
                                             : UNKNOWN;
  call->result = result == UNKNOWN ? 0 : result;
  return result != UNKNOWN;
}

uint8_t *tb__files_mapped_bytes(const struct kernel_call *call, size_t *size) {
  struct file_operands operands = tb__file_operands(call);
  const struct opening *opening = operands.kind == ON_DESCRIPTOR ? tb__opening_on(operands.fd) : NULL;
  if (!opening || opening->file->is_foreign || !has_facts(opening->file) || !call->arguments[1])
    return NULL;
  uint64_t offset = (uint64_t)call->arguments[5], end = opening->file->facts.size;
  *size = smaller(((size_t)call->arguments[1] + PAGE_BYTES - 1) & -PAGE_BYTES, end - smaller(offset, end));
  uint8_t *bytes = tb__allocate(*size + 1);
  tb__file_take_stores(opening->file, offset, *size);
  if (tb__contents_read(&opening->file->contents, offset, bytes, *size))
    return bytes;
  free(bytes);
  tb__files_lack_bytes(opening->file);
  return NULL;
}
