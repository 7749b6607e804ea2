#include "tracer/program/file_use.h"

#include "core/outside/own_calls.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

#define COPIED_BYTES_MAX ((uint64_t)8 << 20)

/* The kernel does not say whether an open has made its file. One that is empty and this young is taken to be new. */
#define NEW_FILE_AGE_MAX SECOND

static struct ledger *const ledger = &tb__ledger;
static atomic_flag lock = ATOMIC_FLAG_INIT; /* guards the ledger; each clear pairs with the next set */

static bool take_lock(void) {
  for (unsigned round = 0; atomic_flag_test_and_set_explicit(&lock, memory_order_acquire); round++)
    tb__pause(round);
  return true;
}

static void release_lock(const bool *unused) {
  (void)unused;
  atomic_flag_clear_explicit(&lock, memory_order_release);
}

#define LOCKED bool is_locked __attribute__((cleanup(release_lock), unused)) = take_lock()

static struct ledger_file *file_on(int fd) {
  uint32_t place =
      fd >= 0 && fd < LEDGER_FDS_MAX ? atomic_load_explicit(&ledger->descriptors[fd].file, memory_order_relaxed) : 0;
  return place ? &ledger->known.files[place - 1] : NULL;
}

static void forget_descriptor(int fd) {
  if (!file_on(fd))
    return;
  file_on(fd)->open_count--;
  atomic_store_explicit(&ledger->descriptors[fd].file, 0, memory_order_relaxed);
}

static void note_descriptor(int fd, struct ledger_file *file, int flags, uint64_t opening) {
  forget_descriptor(fd);
  if (!file || fd >= LEDGER_FDS_MAX)
    return;
  struct ledger_descriptor *descriptor = &ledger->descriptors[fd];
  descriptor->flags = flags;
  descriptor->opening = opening;
  atomic_store_explicit(&descriptor->file, (uint32_t)(file - ledger->known.files) + 1, memory_order_relaxed);
  file->open_count++;
  ledger->fd_limit = (int)larger(ledger->fd_limit, fd + 1);
}

static const char *working_folder(void) {
  if (!*ledger->folder && OWN_CALL(getcwd, (long)ledger->folder, sizeof ledger->folder) < 0)
    *ledger->folder = '\0';
  return ledger->folder;
}

static bool resolve(struct named_file named, char path[FILE_PATH_BYTES]) {
  const char *base = *named.name == '/'         ? NULL
                     : named.folder == AT_FDCWD ? working_folder()
                     : file_on(named.folder)    ? file_on(named.folder)->path
                                                : NULL;
  return tb__path_resolve(base, named.name, path) && !tb__path_is_synthetic(path);
}

static uint64_t hash_of(const char *path) {
  return XXH3_64bits(path, strlen(path)) | 1;
}

static struct ledger_file *find(const char *path) {
  uint64_t hash = hash_of(path);
  for (struct ledger_file *file = ledger->known.files; file < ledger->known.files + ledger->known.count; file++)
    if (file->hash == hash && strcmp(file->path, path) == 0)
      return file;
  return NULL;
}

static void give_path(struct ledger_file *file, const char *path) {
  file->hash = *path ? hash_of(path) : 0;
  file->last_use = *path ? ++ledger->uses : 0;
  memcpy(file->path, path, strlen(path) + 1);
}

/* One that has lost its path, or a new one; or else the one that has been closed for longest. */
static struct ledger_file *free_place(void) {
  struct ledger_file *oldest = NULL;
  for (struct ledger_file *file = ledger->known.files; file < ledger->known.files + ledger->known.count; file++)
    if (!file->open_count && (!oldest || file->last_use < oldest->last_use))
      oldest = file;
  bool adds = (!oldest || oldest->hash) && ledger->known.count < LEDGER_FILES_MAX;
  return adds ? &ledger->known.files[ledger->known.count++] : oldest;
}

static struct ledger_file *enter(const char *path, bool writes) {
  struct ledger_file *file = find(path);
  if (!file && (file = free_place())) {
    *file = (struct ledger_file){0};
    give_path(file, path);
  }
  if (file) {
    file->is_written |= writes;
    file->last_use = ++ledger->uses;
  }
  return file;
}

static bool describe(int fd, struct file_facts *facts) {
  struct stat info;
  if (OWN_CALL(newfstatat, fd, (long)"", (long)&info, AT_EMPTY_PATH) != 0 && OWN_CALL(fstat, fd, (long)&info) != 0)
    return false;
  *facts = tb__file_facts_of(&info);
  return true;
}

static bool is_same_file(const struct file_facts *one, const struct file_facts *other) {
  return one->device == other->device && one->inode == other->inode;
}

static bool note_open(const struct kernel_call *call, struct named_file named, struct opened_file *opened) {
  struct file_facts *facts = &opened->facts;
  char path[FILE_PATH_BYTES];
  int fd = (int)call->result, flags = tb__open_flags(call);
  bool is_described = describe(fd, facts);
  LOCKED;
  forget_descriptor(fd);
  if (!is_described || !resolve(named, path) || (flags & O_TMPFILE) == O_TMPFILE)
    return false;
  if (!S_ISREG(facts->mode) && !S_ISDIR(facts->mode) && !tb__path_is_plain_device(path))
    return true;
  struct ledger_file *file = find(path);
  opened->is_new = !file && flags & O_CREAT && !(flags & O_TRUNC) && !facts->size &&
                   tb__clock(CLOCK_REALTIME) - (int64_t)facts->modified < NEW_FILE_AGE_MAX;
  if (file && file->open_count && !is_same_file(&file->facts, facts)) /* someone else has replaced it */
    give_path(file, "");
  if ((file = enter(path, (flags & O_ACCMODE) != O_RDONLY)))
    file->facts = *facts;
  note_descriptor(fd, file, flags, ledger->uses);
  return true;
}

static void note_removal_or_move(const struct file_operands *operands) {
  char from[FILE_PATH_BYTES], to[FILE_PATH_BYTES];
  LOCKED;
  struct ledger_file *moved = resolve(operands->paths[0], from) ? find(from) : NULL;
  bool has_target = operands->paths[1].name && resolve(operands->paths[1], to);
  if (has_target && find(to) && find(to) != moved)
    give_path(find(to), "");
  if (moved)
    give_path(moved, has_target ? to : "");
}

static void note_change_of_descriptor(const struct kernel_call *call) {
  LOCKED;
  const struct ledger_descriptor *old = &ledger->descriptors[(int)call->arguments[0]];
  if (call->number == SYS_fcntl && (int)call->arguments[1] == F_SETFL)
    ledger->descriptors[(int)call->arguments[0]].flags =
        (old->flags & ~O_APPEND) | ((int)call->arguments[2] & O_APPEND);
  else if ((int)call->result != (int)call->arguments[0])
    note_descriptor((int)call->result, file_on((int)call->arguments[0]), old->flags, old->opening);
}

bool tb__file_use_before(const struct kernel_call *call) {
  bool replaces =
      (call->number == SYS_dup2 || call->number == SYS_dup3) && (int)call->arguments[0] != (int)call->arguments[1];
  int fd = replaces ? (int)call->arguments[1] : call->number == SYS_close ? (int)call->arguments[0] : -1;
  if (!file_on(fd))
    return false;
  LOCKED;
  forget_descriptor(fd);
  return true;
}

static bool removes_or_moves(long number) {
  return number == SYS_unlink || number == SYS_unlinkat || number == SYS_rmdir || number == SYS_rename ||
         number == SYS_renameat || number == SYS_renameat2;
}

bool tb__file_use_after(const struct kernel_call *call, struct opened_file *opened) {
  struct file_operands operands = call->result == -EFAULT ? (struct file_operands){0} : tb__file_operands(call);
  bool is_on_file = operands.kind == ON_PATH ? !tb__path_is_synthetic(operands.paths[0].name)
                                             : operands.kind == ON_DESCRIPTOR && file_on(operands.fd);
  if (operands.kind == ON_NO_FILE || has_failed(call->result))
    return is_on_file;
  if (call->number == SYS_chdir || call->number == SYS_fchdir) {
    LOCKED;
    *ledger->folder = '\0';
  }
  if (!is_on_file)
    return false;
  if (tb__open_flags(call) >= 0)
    return note_open(call, operands.paths[0], opened);
  if (removes_or_moves(call->number))
    note_removal_or_move(&operands);
  if (tb__call_duplicates(call) || (call->number == SYS_fcntl && (int)call->arguments[1] == F_SETFL))
    note_change_of_descriptor(call);
  return true;
}

void tb__file_use_note(const char *name, bool writes) {
  char path[FILE_PATH_BYTES];
  LOCKED;
  if (resolve((struct named_file){AT_FDCWD, name}, path))
    enter(path, writes);
}

/* Through the program's own descriptor: to open the file and close it again would release the program's locks on it. */
static uint64_t copy_file(int fd, struct ledger_file *file) {
  long size = (long)file->facts.size;
  long place = OWN_CALL(mmap, 0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1);
  if (!has_failed(place) && OWN_CALL(pread64, fd, place, size) == size)
    file->copy = to_pointer(place);
  else if (!has_failed(place))
    OWN_CALL(munmap, place, size);
  return file->copy ? file->facts.size : 0;
}

/* Code that is not watched may have closed a descriptor. */
void tb__file_use_measure(uint64_t copy_bytes) {
  uint64_t room = smaller(copy_bytes, COPIED_BYTES_MAX);
  ledger->known.layout = LEDGER_LAYOUT;
  ledger->known.measured_at = tb__clock(CLOCK_REALTIME);
  working_folder();
  for (int fd = 0; fd < ledger->fd_limit; fd++) {
    struct ledger_file *file = file_on(fd);
    struct file_facts facts;
    if (!file)
      continue;
    if (!describe(fd, &facts) || !is_same_file(&facts, &file->facts)) {
      forget_descriptor(fd);
      continue;
    }
    file->facts = facts;
    long offset = OWN_CALL(lseek, fd, 0, SEEK_CUR);
    ledger->descriptors[fd].offset = has_failed(offset) ? 0 : (uint64_t)offset;
    if (S_ISREG(facts.mode) && file->is_written && !file->copy && facts.size && facts.size <= room)
      room -= copy_file(fd, file);
  }
}

void tb__file_use_drop_copies(void) {
  for (struct ledger_file *file = ledger->known.files; file < ledger->known.files + ledger->known.count; file++) {
    if (file->copy)
      OWN_CALL(munmap, (long)file->copy, (long)file->facts.size);
    file->copy = NULL;
  }
}
