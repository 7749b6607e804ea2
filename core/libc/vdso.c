#include "core/libc/vdso.h"

#include "core/base/arch.h"
#include "core/outside/vdso_pointers.h"
#include "core/outside/watch.h"

#include <errno.h>

/* The kernel's, once they have been replaced. */
static void *kernels_clock, *kernels_random;

/* The vDSO returns an error's number, and leaves errno alone. */
static int64_t as_kernels_result(int64_t result, int earlier_error) {
  result = result < 0 ? -errno : result;
  errno = earlier_error;
  return result;
}

/* A sanitizer's allocator comes this way whenever it likes. */
static int clock_for_c_library(clockid_t clock, struct timespec *now) {
  if (!tb__watch.on || (clock == CLOCK_MONOTONIC && tb__is_sanitized()))
    return ((__typeof__(&clock_for_c_library))kernels_clock)(clock, now);
  int error = errno;
  return (int)as_kernels_result(tb__read_clock_for_c_library(clock, now), error);
}

static ssize_t random_for_c_library(void *bytes, size_t size, unsigned flags, void *state, size_t state_size) {
  if (!tb__watch.on)
    return size ? ((__typeof__(&random_for_c_library))kernels_random)(bytes, size, flags, state, state_size) : 0;
  int error = errno;
  return as_kernels_result(tb__draw_for_c_library(bytes, size, flags), error);
}

void tb__vdso_take_over(void) {
  static const struct vdso_replacement replacements[] = {
      {"__vdso_clock_gettime", (void *)clock_for_c_library, &kernels_clock},
      {"__vdso_getrandom", (void *)random_for_c_library, &kernels_random},
      {"__vdso_getcpu"},
      {"__vdso_clock_getres"}};
  tb__vdso_replace(replacements, COUNT(replacements));
}

/* At a thread's first use, the C library maps the kernel's state for it, under a lock whose order is not recorded. */
void tb__vdso_prepare_thread(void) {
  if (kernels_random)
    tb__draw_nothing();
}
