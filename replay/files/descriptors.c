#include "replay/files/descriptors.h"

#include "core/sched/worker.h"
#include "tracer/format/ledger.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>

#define HIGHEST_CHOSEN 1023 /* that select can take */

struct descriptor {
  struct descriptor *earlier; /* with the same number */
  struct opening *opening;
  uint64_t user;
};

bool tb__files_are_kept;

static struct descriptor **descriptors;
static char working_folder[FILE_PATH_BYTES];

static uint64_t running_actor(void) {
  return tb__worker ? tb__worker->actor_id : 0;
}

static struct descriptor **link_to(int fd) {
  if (!descriptors || fd < 0 || fd >= LEDGER_FDS_MAX || !descriptors[fd])
    return NULL;
  for (struct descriptor **link = &descriptors[fd]; *link; link = &(*link)->earlier)
    if ((*link)->user == running_actor())
      return link;
  return &descriptors[fd];
}

struct opening *tb__opening_on(int fd) {
  struct descriptor **link = link_to(fd);
  if (link)
    (*link)->user = running_actor();
  return link ? (*link)->opening : NULL;
}

void tb__opening_unlock(struct opening *opening) {
  opening->file->sharers -= opening->lock == LOCK_SH;
  opening->file->is_locked &= opening->lock != LOCK_EX;
  opening->lock = 0;
}

void tb__descriptor_close(int fd) {
  struct descriptor **link = link_to(fd);
  if (!link)
    return;
  AUTO_FREE struct descriptor *descriptor = *link;
  struct opening *opening = descriptor->opening;
  *link = descriptor->earlier;
  if (--opening->descriptors)
    return;
  tb__opening_unlock(opening);
  opening->file->openings--;
  tb__file_release(opening->file);
  free(opening);
}

struct opening *tb__opening_new(struct file *file, int flags) {
  struct opening *opening = tb__allocate(sizeof *opening);
  *opening = (struct opening){file, .flags = flags};
  file->openings++;
  return opening;
}

void tb__descriptor_add(int fd, struct opening *opening) {
  if (fd < 0 || fd >= LEDGER_FDS_MAX)
    return;
  descriptors = descriptors ? descriptors : tb__allocate(LEDGER_FDS_MAX * sizeof(void *));
  struct descriptor *descriptor = tb__allocate(sizeof *descriptor);
  *descriptor = (struct descriptor){descriptors[fd], opening, running_actor()};
  descriptors[fd] = descriptor;
  opening->descriptors++;
}

int tb__descriptor_choose(long wanted, long least) {
  if (wanted >= least && wanted < LEDGER_FDS_MAX && !link_to((int)wanted))
    return (int)wanted;
  for (int fd = HIGHEST_CHOSEN; fd > HIGHEST_CHOSEN / 2 && fd >= least; fd--)
    if (!link_to(fd))
      return fd;
  for (long fd = (long)larger(least, HIGHEST_CHOSEN); fd < LEDGER_FDS_MAX; fd++)
    if (!link_to((int)fd))
      return (int)fd;
  return -1;
}

bool tb__files_resolve(struct named_file named, char path[FILE_PATH_BYTES]) {
  const struct opening *folder = *named.name == '/' ? NULL : tb__opening_on(named.folder);
  const char *base = named.folder == AT_FDCWD ? working_folder : folder ? folder->file->path : NULL;
  return tb__path_resolve(base, named.name, path) && !tb__path_is_synthetic(path);
}

const char *tb__files_folder(void) {
  return working_folder;
}

void tb__files_enter_folder(const char *path) {
  if (snprintf(working_folder, sizeof working_folder, "%s", path) >= (int)sizeof working_folder)
    *working_folder = '\0';
}

struct transfer tb__transfer_of(const struct kernel_call *call, const struct opening *opening) {
  enum argument_kind kind = call->spec.arguments[1].kind;
  bool has_parts = kind == ARGUMENT_READ_PARTS || kind == ARGUMENT_SENT_PARTS;
  if (!has_parts && kind != ARGUMENT_SENT && call->number != SYS_read && call->number != SYS_pread64)
    return (struct transfer){0};
  struct transfer transfer = {.writes = kind == ARGUMENT_SENT || kind == ARGUMENT_SENT_PARTS,
                              .is_placed = call->spec.arguments[3].kind == ARGUMENT_LONG && call->arguments[3] != -1,
                              .parts = has_parts ? to_pointer(call->arguments[1]) : NULL,
                              .only = {to_pointer(call->arguments[1]), (size_t)call->arguments[2]},
                              .count = has_parts ? (unsigned)call->arguments[2] : 1};
  transfer.offset = transfer.writes && opening->flags & O_APPEND ? opening->file->facts.size
                    : transfer.is_placed                         ? (uint64_t)call->arguments[3]
                                                                 : opening->offset;
  return transfer;
}

static struct file *take_over_file(const struct ledger_file *noted) {
  struct file *file = noted->hash ? tb__file_found(noted->path, &noted->facts) : tb__allocate(sizeof *file);
  if (!noted->hash) {
    *file = (struct file){noted->facts, {.original_size = noted->facts.size}, "a file that has been removed"};
    file->synced_size = noted->facts.size;
  }
  file->is_written = noted->is_written;
  file->contents.stored = noted->copy;
  file->contents.stored_size = noted->copy ? noted->facts.size : 0;
  return file;
}

static struct opening *opening_like(int fd) {
  const struct ledger_descriptor *all = tb__ledger.descriptors;
  for (int other = 0; other < fd; other++)
    if (all[other].file == all[fd].file && all[other].opening == all[fd].opening)
      return tb__opening_on(other);
  return NULL;
}

/* Of a file that is not open, the ledger's facts may be out of date. */
void tb__files_begin(const char *folder) {
  struct file *files[LEDGER_FILES_MAX] = {0};
  tb__files_are_kept = true;
  tb__files_enter_folder(tb__ledger.known.layout ? tb__ledger.folder : folder);
  for (int fd = 0; fd < tb__ledger.fd_limit; fd++) {
    const struct ledger_descriptor *noted = &tb__ledger.descriptors[fd];
    if (!noted->file)
      continue;
    struct file **file = &files[noted->file - 1];
    struct opening *opening = *file ? opening_like(fd) : NULL;
    *file = *file ? *file : take_over_file(&tb__ledger.known.files[noted->file - 1]);
    opening = opening ? opening : tb__opening_new(*file, noted->flags);
    opening->offset = noted->offset;
    tb__descriptor_add(fd, opening);
  }
}
