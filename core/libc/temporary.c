/* mkstemp and its like. The C library draws a name from an address on the stack, which is not always the same in
 * replay. Here the name is a recorded answer, and the file is made by an ordinary watched call. */
#include "core/libc/interpose.h"
#include "core/outside/own_calls.h"
#include "core/outside/simulation.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>

#define PLACEHOLDER "XXXXXX"
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
#define AS_FOLDER (-1) /* in place of the flags */

const char tb__temporary_interposers;

static int64_t draw_name(tb_io *io) {
  uint64_t draw = 0;
  (void)io;
  if (tb__simulation)
    tb__simulated_random(&draw, sizeof draw);
  else if (OWN_CALL(getrandom, (long)&draw, sizeof draw, GRND_NONBLOCK) != sizeof draw)
    draw = blend((uint64_t)tb__clock(CLOCK_REALTIME), (uintptr_t)&draw);
  return (int64_t)(draw >> 1);
}

static int make_temporary(char *path, int suffix_length, int flags) {
  static const tb_syscall call = SELF_SIMULATING("a temporary name", draw_name, NATURE_RANDOM);
  size_t length = strlen(path), tail = strlen(PLACEHOLDER) + (size_t)suffix_length;
  int error = errno;
  if (suffix_length < 0 || length < tail || strncmp(path + length - tail, PLACEHOLDER, strlen(PLACEHOLDER)) != 0) {
    errno = EINVAL;
    return -1;
  }
  for (unsigned tries = 0; tries < TMP_MAX; tries++) {
    uint64_t draw = (uint64_t)tb__library_call(&call, &(tb_io){0});
    for (size_t i = 0; i < strlen(PLACEHOLDER); i++, draw /= strlen(LETTERS))
      path[length - tail + i] = LETTERS[draw % strlen(LETTERS)];
    int result = flags == AS_FOLDER ? mkdir(path, S_IRWXU)
                                    : open(path, (flags & ~O_ACCMODE) | O_RDWR | O_CREAT | O_EXCL, S_IRUSR | S_IWUSR);
    errno = result < 0 ? errno : error;
    if (result >= 0 || errno != EEXIST)
      return result;
  }
  return -1;
}

#define TEMPORARY(name, suffix_length, flags)          \
  INTERPOSED(int, name, char *path, int a, int b) {    \
    UNLESS_WATCHED(NEXT(name)(path, a, b));            \
    return make_temporary(path, suffix_length, flags); \
  }

TEMPORARY(mkstemp, 0, 0)
TEMPORARY(mkstemp64, 0, 0)
TEMPORARY(mkostemp, 0, a)
TEMPORARY(mkostemp64, 0, a)
TEMPORARY(mkstemps, a, 0)
TEMPORARY(mkstemps64, a, 0)
TEMPORARY(mkostemps, a, b)
TEMPORARY(mkostemps64, a, b)

INTERPOSED(char *, mkdtemp, char *path) {
  UNLESS_WATCHED(NEXT(mkdtemp)(path));
  return make_temporary(path, 0, AS_FOLDER) == 0 ? path : NULL;
}
