#include "tracer/format/file_calls.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>

static struct file_operands on_descriptor(long fd) {
  return (struct file_operands){ON_DESCRIPTOR, (int)fd};
}

/* The table says which arguments are paths, and which folders those start from. */
static struct file_operands on_paths(const struct kernel_call *call) {
  struct file_operands operands = {ON_PATH, -1};
  for (size_t place = 0, count = 0; place < 6 && count < COUNT(operands.paths); place++) {
    if (call->spec.arguments[place].kind != ARGUMENT_PATH)
      continue;
    bool has_folder = place && call->spec.arguments[place - 1].kind == ARGUMENT_FOLDER;
    operands.paths[count++] = (struct named_file){has_folder ? (int)call->arguments[place - 1] : AT_FDCWD,
                                                  to_pointer(call->arguments[place])};
    if (!call->arguments[place])
      return (struct file_operands){ON_NO_FILE};
  }
  return operands;
}

struct file_operands tb__file_operands(const struct kernel_call *call) {
  const char *second = to_pointer(call->arguments[1]);
  if (tb__kernel_call_is_loaders(call))
    return (struct file_operands){ON_NO_FILE};
  switch (call->number) {
    /* clang-format off */
  case SYS_read: case SYS_pread64: case SYS_readv: case SYS_preadv: case SYS_preadv2: case SYS_write: case SYS_pwrite64:
  case SYS_writev: case SYS_pwritev: case SYS_pwritev2: case SYS_close: case SYS_lseek: case SYS_dup: case SYS_dup2:
  case SYS_dup3: case SYS_fcntl: case SYS_ioctl: case SYS_flock: case SYS_fsync: case SYS_fdatasync: case SYS_syncfs:
  case SYS_sync_file_range: case SYS_ftruncate: case SYS_fallocate: case SYS_fadvise64: case SYS_readahead:
  case SYS_fstat: case SYS_fchmod: case SYS_fchown: case SYS_fchdir: case SYS_getdents64:
    return on_descriptor(call->arguments[0]);
  case SYS_open: case SYS_openat: case SYS_creat: case SYS_stat: case SYS_lstat: case SYS_access: case SYS_faccessat:
  case SYS_faccessat2: case SYS_readlink: case SYS_readlinkat: case SYS_truncate: case SYS_mkdir: case SYS_mkdirat:
  case SYS_rmdir: case SYS_unlink: case SYS_unlinkat: case SYS_rename: case SYS_renameat: case SYS_renameat2:
  case SYS_link: case SYS_linkat: case SYS_chmod: case SYS_fchmodat: case SYS_chown: case SYS_fchownat: case SYS_chdir:
    return on_paths(call);
    /* clang-format on */
  case SYS_newfstatat:
  case SYS_statx:
  case SYS_utimensat:
    return second && *second ? on_paths(call) : on_descriptor(call->arguments[0]);
  case SYS_sendfile:
    return on_descriptor(call->arguments[0]);
  case SYS_copy_file_range:
  case SYS_splice:
    return on_descriptor(call->arguments[2]);
  case SYS_mmap:
    return call->arguments[3] & MAP_ANONYMOUS ? (struct file_operands){ON_NO_FILE} : on_descriptor(call->arguments[4]);
  default:
    return (struct file_operands){ON_NO_FILE};
  }
}

int tb__open_flags(const struct kernel_call *call) {
  return call->number == SYS_open     ? (int)call->arguments[1] & INT32_MAX
         : call->number == SYS_openat ? (int)call->arguments[2] & INT32_MAX
         : call->number == SYS_creat  ? O_WRONLY | O_CREAT | O_TRUNC
                                      : -1;
}

bool tb__call_duplicates(const struct kernel_call *call) {
  int request = (int)call->arguments[1];
  return call->number == SYS_dup || call->number == SYS_dup2 || call->number == SYS_dup3 ||
         (call->number == SYS_fcntl && (request == F_DUPFD || request == F_DUPFD_CLOEXEC));
}

bool tb__call_makes_name(const struct kernel_call *call) {
  int flags = tb__open_flags(call);
  return flags >= 0 ? flags & O_CREAT : call->number == SYS_mkdir || call->number == SYS_mkdirat;
}

bool tb__call_copies(const struct kernel_call *call) {
  return call->number == SYS_sendfile || call->number == SYS_copy_file_range || call->number == SYS_splice;
}

static bool add_parts(const char *parts, char path[FILE_PATH_BYTES], size_t *length) {
  for (size_t size; *(parts += strspn(parts, "/")); parts += size) {
    size = strcspn(parts, "/");
    if (size == 2 && strncmp(parts, "..", size) == 0) {
      while (*length && path[--*length] != '/')
        continue;
    } else if (size > 1 || *parts != '.') {
      if (*length + size + 2 > FILE_PATH_BYTES)
        return false;
      path[(*length)++] = '/';
      memcpy(path + *length, parts, size);
      *length += size;
    }
  }
  return true;
}

bool tb__path_resolve(const char *base, const char *name, char path[FILE_PATH_BYTES]) {
  size_t length = 0;
  if (!*name || (*name != '/' && !(base && *base == '/' && add_parts(base, path, &length))) ||
      !add_parts(name, path, &length))
    return false;
  if (!length)
    path[length++] = '/';
  path[length] = '\0';
  return true;
}

static bool is_under(const char *path, const char *folder) {
  size_t length = strlen(folder);
  return strncmp(path, folder, length) == 0 && (!path[length] || path[length] == '/');
}

bool tb__path_is_synthetic(const char *path) {
  return is_under(path, "/proc") || is_under(path, "/sys") ||
         (is_under(path, "/dev") && !is_under(path, "/dev/shm") && !tb__path_is_plain_device(path));
}

bool tb__path_is_plain_device(const char *path) {
  static const char *const devices[] = {"/dev/null", "/dev/zero", "/dev/random", "/dev/urandom"};
  for (size_t i = 0; i < COUNT(devices); i++)
    if (strcmp(path, devices[i]) == 0)
      return true;
  return false;
}

struct file_facts tb__file_facts_of(const struct stat *info) {
  return (struct file_facts){info->st_mode,
                             (uint64_t)info->st_size,
                             info->st_dev,
                             info->st_ino,
                             info->st_uid,
                             info->st_gid,
                             (uint64_t)info->st_mtim.tv_sec * SECOND + (uint64_t)info->st_mtim.tv_nsec};
}

uint8_t *tb__file_facts_put(uint8_t *at, const struct file_facts *facts) {
  const uint64_t numbers[] = {facts->mode, facts->size,  facts->device,  facts->inode,
                              facts->user, facts->group, facts->modified};
  for (size_t i = 0; i < COUNT(numbers); i++)
    at = put_varint(at, numbers[i]);
  return at;
}

struct file_facts tb__file_facts_read(struct reader *from) {
  struct file_facts facts;
  uint64_t *const numbers[] = {&facts.mode, &facts.size,  &facts.device,  &facts.inode,
                               &facts.user, &facts.group, &facts.modified};
  for (size_t i = 0; i < COUNT(numbers); i++)
    *numbers[i] = tb__read_number(from);
  return facts;
}
