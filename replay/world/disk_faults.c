#include "replay/world/disk_faults.h"

#include "core/outside/simulation.h"
#include "replay/delivery/report.h"
#include "replay/files/answer.h"
#include "replay/world/faults.h"

#include <errno.h>
#include <fcntl.h>

static uint64_t happens(const char *site, const char *path) {
  return tb__fault_happens_to(FAULT_DISK, tb__in_flight.served, site, path);
}

static const char *last_part(const char *path) {
  return strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
}

static void tell_of_error(const char *what, int error, const char *path, const char *more) {
  tb__fault_tell(what, "failed with %s (%s, %s)%s", error == EIO ? "EIO" : "ENOSPC", actor_name(tb__running_actor),
                 last_part(path), more);
}

static bool fail(struct kernel_call *call, const char *what, int error, const char *path) {
  tell_of_error(what, error, path, "");
  call->result = -error;
  return true;
}

static bool cut_short(struct kernel_call *call, const struct transfer *transfer, const struct file *file) {
  struct kernel_call shorter = *call;
  struct iovec first = transfer_part(transfer, 0);
  size_t whole = transfer->writes
                     ? first.iov_len
                     : smaller(first.iov_len, file->facts.size - smaller(transfer->offset, file->facts.size));
  uint64_t chance = whole > 1 ? happens(transfer->writes ? "short write" : "short read", file->path) : 0;
  if (!chance)
    return false;
  first.iov_len = 1 + chance % (whole - 1);
  shorter.arguments[1] = transfer->parts ? (long)&first : shorter.arguments[1];
  shorter.arguments[2] = transfer->parts ? 1 : (long)first.iov_len;
  if (!tb__files_answer(&shorter, -1, NULL))
    return false;
  call->result = shorter.result;
  tb__fault_tell(transfer->writes ? "write" : "read", "stopped after %ld of %zu bytes (%s, %s)", call->result, whole,
                 actor_name(tb__running_actor), last_part(file->path));
  return true;
}

/* After a failed write-back, Linux marks the pages clean, and may drop them at any time. */
static bool fail_to_sync(struct kernel_call *call, struct file *file) {
  uint64_t chance = happens("sync", file->path);
  bool loses = chance % 2 && file->synced_size < file->facts.size;
  if (!chance)
    return false;
  if (loses)
    tb__contents_cut(&file->contents, file->synced_size);
  tell_of_error(call->spec.name, EIO, file->path,
                loses ? ", and what had been appended since the last is now zeros" : "");
  call->result = -EIO;
  return true;
}

static bool on_descriptor(struct kernel_call *call, const struct opening *opening) {
  struct file *file = opening->file;
  struct transfer transfer = tb__transfer_of(call, opening);
  uint64_t chance;
  if (!S_ISREG(file->facts.mode) || file->is_foreign)
    return false;
  if (transfer.count && (chance = happens(transfer.writes ? "write" : "read", file->path)))
    return fail(call, transfer.writes ? "write" : "read", transfer.writes && chance % 2 ? ENOSPC : EIO, file->path);
  if (transfer.count)
    return cut_short(call, &transfer, file);
  if (call->number == SYS_fsync || call->number == SYS_fdatasync)
    return fail_to_sync(call, file);
  if ((call->number == SYS_ftruncate || call->number == SYS_fallocate) && happens("resize", file->path))
    return fail(call, call->spec.name, call->number == SYS_fallocate ? ENOSPC : EIO, file->path);
  return false;
}

/* Whatever makes a name needs room in its folder. */
static bool on_path(struct kernel_call *call, const struct file_operands *operands) {
  char path[FILE_PATH_BYTES];
  if (!tb__files_resolve(operands->paths[0], path) || tb__path_is_plain_device(path))
    return false;
  const struct file_name *name = tb__file_name(path);
  bool opens = tb__open_flags(call) >= 0, is_absent = name && !name->file && !name->is_foreign;
  if (!(operands->paths[1].name ? name && name->file : tb__call_makes_name(call) && is_absent) ||
      !happens("new name", path))
    return false;
  return fail(call, opens ? "open" : call->spec.name, ENOSPC, path);
}

bool tb__disk_fault(struct kernel_call *call) {
  if (LIKELY(!(tb__plan.faults & FAULT_DISK)))
    return false;
  struct file_operands operands = tb__file_operands(call);
  const struct opening *opening = operands.kind == ON_DESCRIPTOR ? tb__opening_on(operands.fd) : NULL;
  return opening ? on_descriptor(call, opening) : operands.kind == ON_PATH && on_path(call, &operands);
}

bool tb__disk_fault_wrapped(const tb_syscall *call, tb_io *io, int64_t *value) {
  bool reads = call->nature_ == NATURE_FILE_READ;
  uint64_t chance = reads || writes_file(call) ? happens(reads ? "read" : "write", io->input) : 0;
  if (!chance)
    return false;
  int error = !reads && chance % 2 ? ENOSPC : EIO;
  tell_of_error(reads ? "read" : "write", error, io->input, "");
  io->blob = NULL;
  *value = reads ? -1 : false;
  errno = error;
  return true;
}
