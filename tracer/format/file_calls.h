/* Which system calls are on files, what they name, and what the trace says of a file that one opens. */
#ifndef TRACER_FORMAT_FILE_CALLS_H
#define TRACER_FORMAT_FILE_CALLS_H

#include "core/base/arch.h"
#include "core/outside/kernel_call.h"
#include "tracer/format/wire.h"

#include <sys/stat.h>

/* A file with a longer path than fits here is not kept track of. */
#define FILE_PATH_BYTES 400

struct file_operands {
  enum {
    ON_NO_FILE,
    ON_DESCRIPTOR,
    ON_PATH,
  } kind;
  int fd;
  struct named_file {
    int folder; /* a descriptor, or AT_FDCWD */
    const char *name;
  } paths[2]; /* a rename or a link has the second */
};

/* It reads the paths, so the call must not be one that fails with EFAULT. */
struct file_operands tb__file_operands(const struct kernel_call *call);

/* Those of an open, or -1 for any other call. */
int tb__open_flags(const struct kernel_call *call);

/* Whether the call, if it succeeds, gives a second descriptor for its first argument. */
bool tb__call_duplicates(const struct kernel_call *call);

/* Whether it makes a file or a folder, if there is none at its path. */
bool tb__call_makes_name(const struct kernel_call *call);

/* Whether it moves bytes from one descriptor to another. Its operand is the one that it writes. */
bool tb__call_copies(const struct kernel_call *call);

/* Makes `name` absolute and plain, by its text alone. False if that is too long, or if it needs a `base` and has none.
 */
bool tb__path_resolve(const char *base, const char *name, char path[FILE_PATH_BYTES]);

/* Whether the kernel makes up what is there, as under /proc. */
bool tb__path_is_synthetic(const char *path);

/* /dev/null and its like, which a free run can stand in for. */
bool tb__path_is_plain_device(const char *path);

/* The parts of a stat that programs go by. */
struct file_facts {
  uint64_t mode, size, device, inode, user, group, modified;
};
#define FILE_FACTS_BYTES_MAX (sizeof(struct file_facts) / sizeof(uint64_t) * VARINT_MAX)

struct file_facts tb__file_facts_of(const struct stat *info);
uint8_t *tb__file_facts_put(uint8_t *at, const struct file_facts *facts);
struct file_facts tb__file_facts_read(struct reader *from); /* a mode of 0 if there are none */

#endif
