#include "replay/files/stat.h"

#include <fcntl.h>
#include <sys/sysmacros.h>

#define BLOCK_BYTES 512

/* The struct that the call fills, or NULL. */
static void *output_of(const struct kernel_call *call) {
  long number = call->number;
  int place = number == SYS_stat || number == SYS_lstat || number == SYS_fstat ? 1
              : number == SYS_newfstatat                                       ? 2
              : number == SYS_statx                                            ? 4
                                                                               : 0;
  return place ? to_pointer(call->arguments[place]) : NULL;
}

bool tb__is_stat(const struct kernel_call *call) {
  return output_of(call);
}

bool tb__stat_stops_at_link(const struct kernel_call *call) {
  long flags = call->number == SYS_newfstatat ? call->arguments[3] : call->number == SYS_statx ? call->arguments[2] : 0;
  return call->number == SYS_lstat || flags & AT_SYMLINK_NOFOLLOW;
}

bool tb__stat_facts(const struct kernel_call *call, struct file_facts *facts) {
  const struct statx *wide = output_of(call);
  if (wide && call->number != SYS_statx)
    *facts = tb__file_facts_of(output_of(call));
  else if (wide)
    *facts = (struct file_facts){wide->stx_mode,
                                 wide->stx_size,
                                 makedev(wide->stx_dev_major, wide->stx_dev_minor),
                                 wide->stx_ino,
                                 wide->stx_uid,
                                 wide->stx_gid,
                                 (uint64_t)wide->stx_mtime.tv_sec * SECOND + wide->stx_mtime.tv_nsec};
  return wide;
}

bool tb__stat_fill(const struct kernel_call *call, const struct file *file) {
  const struct file_facts *facts = &file->facts;
  struct timespec time = to_timespec((int64_t)facts->modified);
  struct statx_timestamp stamp = {time.tv_sec, (uint32_t)time.tv_nsec};
  uint64_t blocks = (facts->size + BLOCK_BYTES - 1) / BLOCK_BYTES;
  void *output = output_of(call);
  if (output && call->number != SYS_statx)
    *(struct stat *)output = (struct stat){.st_dev = facts->device,
                                           .st_ino = facts->inode,
                                           .st_nlink = file->links,
                                           .st_mode = (mode_t)facts->mode,
                                           .st_uid = (uid_t)facts->user,
                                           .st_gid = (gid_t)facts->group,
                                           .st_size = (off_t)facts->size,
                                           .st_blksize = PAGE_BYTES,
                                           .st_blocks = (blkcnt_t)blocks,
                                           .st_atim = time,
                                           .st_mtim = time,
                                           .st_ctim = time};
  else if (output)
    *(struct statx *)output = (struct statx){.stx_mask = STATX_BASIC_STATS,
                                             .stx_blksize = PAGE_BYTES,
                                             .stx_nlink = file->links,
                                             .stx_uid = (uint32_t)facts->user,
                                             .stx_gid = (uint32_t)facts->group,
                                             .stx_mode = (uint16_t)facts->mode,
                                             .stx_ino = facts->inode,
                                             .stx_size = facts->size,
                                             .stx_blocks = blocks,
                                             .stx_atime = stamp,
                                             .stx_ctime = stamp,
                                             .stx_mtime = stamp,
                                             .stx_dev_major = major(facts->device),
                                             .stx_dev_minor = minor(facts->device)};
  return output;
}
