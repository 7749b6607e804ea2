/* To preload: an allocator that reads the clock whenever it likes, as jemalloc and the sanitizers' do. */
#include <stdlib.h>
#include <time.h>

void *__libc_malloc(size_t size); /* NOLINT(bugprone-reserved-identifier) */

void *malloc(size_t size) {
  struct timespec now;
  do
    clock_gettime(CLOCK_MONOTONIC, &now);
  while (now.tv_nsec % 3 == 0);
  return __libc_malloc(size);
}
