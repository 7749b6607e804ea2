#include "snapshot/program/resume.h"

#include "core/base/arch.h"
#include "core/base/proc_stat.h"
#include "tracer/format/files.h"

#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

#define SIGNALS 64
#define ACTION_WORDS 4 /* of the kernel's struct sigaction */
#define STACK_ALIGNMENT 16

static struct {
  struct resume_point point;
  jmp_buf *place;
  int value, socket;
  uint64_t actions[SIGNALS][ACTION_WORDS];
  stack_t handler_stack;
  struct float_modes float_modes;
  struct prctl_mm_map bounds;
} saved;

bool tb__read_memory_bounds(struct prctl_mm_map *bounds) {
  __u64 *const fields[] = {
      [26] = &bounds->start_code, &bounds->end_code,  &bounds->start_stack, [45] = &bounds->start_data,
      &bounds->end_data,          &bounds->start_brk, &bounds->arg_start,   &bounds->arg_end,
      &bounds->env_start,         &bounds->env_end};
  AUTO_FREE char *info = tb__read_file(AT_FDCWD, "/proc/self/stat", NULL);
  *bounds = (struct prctl_mm_map){.brk = (__u64)TRUSTED(brk, 0), .exe_fd = (__u32)-1};
  for (unsigned number = 0; number < COUNT(fields); number++)
    if (fields[number])
      *fields[number] = strtoull(stat_field(info, number), NULL, 10);
  return *stat_field(info, COUNT(fields) - 1);
}

void tb__use_stack_limit(uint64_t recorded) {
  struct rlimit limit;
  if (getrlimit(RLIMIT_STACK, &limit) == 0)
    setrlimit(RLIMIT_STACK, &(struct rlimit){smaller(recorded, limit.rlim_max), limit.rlim_max});
}

static _Noreturn void enter(int socket, long loader, long loader_size) {
  TRUSTED(munmap, loader, loader_size);
  saved.socket = socket;
  _longjmp(*saved.place, saved.value);
}

const struct resume_point *tb__resume_prepare(jmp_buf *place, int value) {
  saved.place = place;
  saved.value = value;
  for (int i = 0; i < SIGNALS; i++)
    TRUSTED(rt_sigaction, i + 1, 0, (long)saved.actions[i], sizeof(uint64_t));
  TRUSTED(sigaltstack, 0, (long)&saved.handler_stack);
  saved.float_modes = float_modes_here();
  tb__read_memory_bounds(&saved.bounds);
  saved.bounds.brk = (__u64)TRUSTED(brk, 0); /* to read them took memory */
  saved.point = (struct resume_point){(uintptr_t)enter, (uintptr_t)stack_pointer_here() & -(uintptr_t)STACK_ALIGNMENT,
                                      (uintptr_t)thread_pointer_here()};
  return &saved.point;
}

/* The kernel still has the loader's heap in mind, and the C library could take its answer for success. With brk
 * failing, malloc uses mmap. */
static void make_brk_fail(void) {
  struct sock_filter rules[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
                                BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_brk, 0, 1),
                                BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | 0),
                                BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  TRUSTED(prctl, PR_SET_NO_NEW_PRIVS, 1);
  TRUSTED(seccomp, SECCOMP_SET_MODE_FILTER, 0, (long)&(struct sock_fprog){COUNT(rules), rules});
}

int tb__resume_finish(void) {
  for (int i = 0; i < SIGNALS; i++)
    TRUSTED(rt_sigaction, i + 1, (long)saved.actions[i], 0, sizeof(uint64_t));
  TRUSTED(sigaltstack, (long)&saved.handler_stack);
  write_float_modes(saved.float_modes);
  /* This needs no privilege, but a kernel that was built with CONFIG_CHECKPOINT_RESTORE. */
  if (TRUSTED(prctl, PR_SET_MM, PR_SET_MM_MAP, (long)&saved.bounds, sizeof saved.bounds) != 0)
    make_brk_fail();
  return saved.socket;
}
