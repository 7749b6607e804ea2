#include "tracer/program/mappings.h"

#include "core/memory/shared_mappings.h"
#include "core/outside/own_calls.h"
#include "tracer/program/main_log.h"
#include "tracer/program/tracing.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#define SMALL_BYTES_MAX_HERE ((size_t)256 << 10) /* a larger file is stored whole, once, if it can be */
#define BYTES_MAX_HERE ((size_t)64 << 20)
#define STEP_BYTES 65536

static void add_bytes(struct worker_log *log, int fd, off_t offset, size_t size) {
  AUTO_FREE char *bytes = tb__reallocate(NULL, STEP_BYTES);
  tb__detail_add_number(log, CONTENTS_HERE);
  for (long got; size && (got = OWN_CALL(pread64, fd, (long)bytes, (long)smaller(size, STEP_BYTES), offset)) > 0;) {
    tb__detail_add(log, bytes, (size_t)got);
    offset += got;
    size -= (size_t)got;
  }
}

static void warn_of(int fd, const char *why) {
  char path[MAPPING_NAME_BYTES];
  tb__name_of_file(fd, path, sizeof path);
  tb__tracing_warn(
      "the program maps %s, %s, so a replay has zeros in its place. Read what is needed from it, or use it "
      "only inside tb_call",
      *path ? path : "a file", why);
}

static bool describe(int fd, struct stat *info) {
  return OWN_CALL(newfstatat, fd, (long)"", (long)info, AT_EMPTY_PATH) == 0 || OWN_CALL(fstat, fd, (long)info) == 0;
}

static void add_shared(struct worker_log *log, const struct kernel_call *call) {
  char name[MAPPING_NAME_BYTES];
  tb__name_of_file(call->arguments[3] & MAP_ANONYMOUS ? -1 : (int)call->arguments[4], name, sizeof name);
  tb__shared_mapping_add(to_pointer(call->result), call->arguments, name);
  tb__detail_add_number(log, strlen(name));
  tb__detail_add(log, name, strlen(name));
}

/* A file that the program may write through the mapping would have changed before the recorder could store it. */
static void add_contents(struct worker_log *log, const struct kernel_call *call) {
  const long *arguments = call->arguments;
  int fd = (int)arguments[4];
  bool shared = arguments[3] & MAP_SHARED, written = shared && arguments[2] & PROT_WRITE;
  struct stat info = {0};
  if (shared)
    add_shared(log, call);
  if (arguments[3] & MAP_ANONYMOUS || (describe(fd, &info) && info.st_rdev == makedev(1, 5)))
    return tb__detail_add_number(log, CONTENTS_ZEROS);
  size_t size =
      smaller(((size_t)arguments[1] + 4095) & -(size_t)4096, info.st_size - smaller(info.st_size, arguments[5]));
  bool stored = S_ISREG(info.st_mode) && !written &&
                (tb__kernel_call_is_loaders(call) || (size > SMALL_BYTES_MAX_HERE && size >= (size_t)info.st_size / 4));
  if (stored && tb__tracing_send_file(fd, tb__file_key(&info))) {
    tb__detail_add_number(log, CONTENTS_STORED);
    tb__detail_add_number(log, tb__file_key(&info));
  } else if (S_ISREG(info.st_mode) && (size <= BYTES_MAX_HERE || !log)) {
    if (log || tb__main_log_has_room(size))
      add_bytes(log, fd, arguments[5], size);
    else
      tb__main_log_add("", size); /* which ends the log */
  } else {
    warn_of(fd, S_ISREG(info.st_mode) ? "which is too large to record" : "which is no ordinary file");
    tb__detail_add_number(log, CONTENTS_ZEROS);
  }
}

void tb__mapping_record(struct worker_log *log, const struct kernel_call *call) {
  if (has_failed(call->result))
    return;
  if (call->number == SYS_mmap)
    add_contents(log, call);
  else
    tb__shared_mapping_move(to_pointer(call->arguments[0]), to_pointer(call->result), (size_t)call->arguments[2]);
}
