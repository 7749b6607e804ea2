#include "core/outside/kernel_call.h"

#include "core/outside/address_area.h"
#include "core/outside/objects.h"
#include "core/outside/own_calls.h"

#include <errno.h>
#include <linux/sched.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define PLACING_TRIES 32

static uint64_t clone_flags(const struct kernel_call *call) {
  const struct clone_args *arguments = to_pointer(call->arguments[0]);
  if (call->number == SYS_clone3) /* with no arguments, it is a test of whether there is such a call */
    return arguments && call->arguments[1] >= CLONE_ARGS_SIZE_VER0 ? arguments->flags : 0;
  return call->number == SYS_clone ? (uint64_t)call->arguments[0] : call->number == SYS_vfork ? CLONE_VM : 0;
}

static char *clone_stack(const struct kernel_call *call) {
  const struct clone_args *arguments = to_pointer(call->arguments[0]);
  if (call->number == SYS_clone3 && arguments && call->arguments[1] >= CLONE_ARGS_SIZE_VER0)
    return to_pointer(arguments->stack + arguments->stack_size);
  return call->number == SYS_clone ? to_pointer(call->arguments[1]) : NULL;
}

static bool starts_task(const struct kernel_call *call) {
  return call->number == SYS_clone || call->number == SYS_clone3 || call->number == SYS_fork ||
         call->number == SYS_vfork;
}

bool tb__kernel_call_forks(const struct kernel_call *call) {
  return starts_task(call) && !(clone_flags(call) & CLONE_VM) && !clone_stack(call);
}

static long map_in_area(const struct kernel_call *call) {
  long arguments[6], result = -EEXIST;
  memcpy(arguments, call->arguments, sizeof arguments);
  arguments[3] |= MAP_FIXED_NOREPLACE;
  size_t size = (size_t)arguments[1];
  for (int tries = 0; result == -EEXIST && tries < PLACING_TRIES; tries++) /* longer steps, to get past what stays */
    if ((arguments[0] = (long)tb__area_next_mapping(size, (size << tries) - size)))
      result = tb__own_call(SYS_mmap, arguments);
  return has_failed(result) ? tb__trusted_syscall(SYS_mmap, call->arguments) : result;
}

static long move_in_area(const struct kernel_call *call) {
  const long *arguments = call->arguments;
  long place =
      map_in_area(&(struct kernel_call){SYS_mmap, {0, arguments[2], PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1}});
  long result = has_failed(place)
                    ? place
                    : OWN_CALL(mremap, arguments[0], arguments[1], arguments[2], MREMAP_MAYMOVE | MREMAP_FIXED, place);
  if (has_failed(result) && !has_failed(place))
    OWN_CALL(munmap, place, arguments[2]);
  return has_failed(result) ? tb__trusted_syscall(SYS_mremap, arguments) : result;
}

/* Where watched code leaves the address of a mapping to the kernel, it gets one that a replay can have too. */
long tb__kernel_call_make(struct kernel_call *call) {
  const long *arguments = call->arguments;
  if (call->number == SYS_mmap && call->spec.name && !(arguments[3] & (MAP_FIXED | MAP_FIXED_NOREPLACE | MAP_32BIT)) &&
      (!arguments[0] || tb__kernel_call_is_loaders(call)))
    return call->result = map_in_area(call);
  if (call->number == SYS_mremap && call->spec.name && (int)arguments[3] == MREMAP_MAYMOVE &&
      arguments[2] > arguments[1])
    return call->result = move_in_area(call);
  if (starts_task(call) && call->trap && !tb__kernel_call_forks(call))
    return call->result = tb__trapped_clone(call->number, call->trap, clone_stack(call));
  return call->result = tb__call_noting_filter(call->number, call->arguments);
}

bool tb__kernel_call_is_loaders(const struct kernel_call *call) {
  return call->trap && is_within(tb__objects.loader, tb__trapped_address(call->trap));
}

bool tb__kernel_call_prints(const struct kernel_call *call) {
  return (call->number == SYS_write || call->number == SYS_writev) &&
         ((int)call->arguments[0] == STDOUT_FILENO || (int)call->arguments[0] == STDERR_FILENO);
}
