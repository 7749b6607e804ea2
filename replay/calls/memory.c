#include "replay/calls/memory.h"

#include "core/memory/shared_mappings.h"
#include "tracer/format/files.h"

#include <fcntl.h>
#include <sys/mman.h>

#define KEPT_FLAGS (MAP_NORESERVE | MAP_32BIT | MAP_GROWSDOWN | MAP_STACK)

static struct stored_file {
  uint64_t key;
  char *path;
} * files;
static size_t file_count;

void tb__stored_files_read(struct reader *fields) {
  for (uint64_t count = tb__read_number(fields); count && !fields->short_read; count--) {
    uint64_t key = tb__read_number(fields);
    char *path = tb__format("%s", tb__read_text(fields));
    *APPEND(files, file_count) = (struct stored_file){key, path};
  }
}

static int open_stored(const struct serial *serial, uint64_t key) {
  for (size_t i = 0; i < file_count; i++) {
    long fd =
        files[i].key == key ? TRUSTED(openat, serial->merge.recording, (long)files[i].path, O_RDONLY | O_CLOEXEC) : -1;
    if (fd >= 0)
      return (int)fd;
  }
  serial->halt(FAIL(STATUS_DAMAGED,
                    "the recording lacks a file that the program mapped before turn %" PRIu64
                    " had ended; `turnback info` may say why",
                    serial->turn));
}

/* From exec, what lies outside the area may be taken. */
static long map(struct serial *serial, const struct kernel_call *call, long protection, int fd) {
  const long *arguments = call->arguments;
  long flags = MAP_PRIVATE | (arguments[3] & KEPT_FLAGS) | (fd < 0 ? MAP_ANONYMOUS : 0),
       offset = fd < 0 ? 0 : arguments[5];
  if (arguments[3] & MAP_FIXED)
    return TRUSTED(mmap, arguments[0], arguments[1], protection, flags | MAP_FIXED, fd, offset);
  long result = TRUSTED(mmap, call->result, arguments[1], protection, flags | MAP_FIXED_NOREPLACE, fd, offset);
  serial->addresses_moved |= has_failed(result);
  return has_failed(result) ? TRUSTED(mmap, 0, arguments[1], protection, flags, fd, offset) : result;
}

/* A stored file is copied too where its disk allows no code. */
static long map_contents(struct serial *serial, const struct kernel_call *call, struct reader contents) {
  const long *arguments = call->arguments;
  enum contents_kind kind = tb__read_number(&contents);
  AUTO_CLOSE int fd = kind == CONTENTS_STORED ? open_stored(serial, tb__read_number(&contents)) : -1;
  long result = kind == CONTENTS_HERE ? -1 : map(serial, call, arguments[2], fd);
  if (!has_failed(result) || has_failed(result = map(serial, call, PROT_READ | PROT_WRITE, -1)))
    return result;
  if (fd >= 0)
    tb__read_at(fd, to_pointer(result), (size_t)arguments[1], arguments[5]);
  else
    memcpy(to_pointer(result), contents.at,
           smaller((size_t)(contents.end - contents.at), (arguments[1] + 4095) & -4096));
  TRUSTED(mprotect, result, arguments[1], arguments[2]);
  return result;
}

static long move(const struct kernel_call *call) {
  const long *arguments = call->arguments;
  bool placed = (int)arguments[3] == MREMAP_MAYMOVE && call->result != arguments[0] &&
                tb__area_has_mapping_at(to_pointer(call->result));
  return placed ? TRUSTED(mremap, arguments[0], arguments[1], arguments[2], MREMAP_MAYMOVE | MREMAP_FIXED, call->result)
                : tb__trusted_syscall(SYS_mremap, arguments);
}

void tb__replay_mapping(struct serial *serial, struct kernel_call *call, struct reader contents) {
  if (has_failed(call->result))
    return;
  size_t size = (size_t)call->arguments[call->number == SYS_mmap ? 1 : 2];
  bool shared = call->number == SYS_mmap && call->arguments[3] & MAP_SHARED;
  char name[MAPPING_NAME_BYTES] = "";
  if (shared)
    tb__read_bytes(&contents, name, smaller(tb__read_number(&contents), sizeof name - 1));
  call->result = call->number == SYS_mmap ? map_contents(serial, call, contents) : move(call);
  if (has_failed(call->result))
    return;
  tb__area_note_mapping((const char *)to_pointer(call->result) + size);
  if (shared)
    tb__shared_mapping_add(to_pointer(call->result), call->arguments, name);
  else if (call->number == SYS_mremap)
    tb__shared_mapping_move(to_pointer(call->arguments[0]), to_pointer(call->result), size);
}
