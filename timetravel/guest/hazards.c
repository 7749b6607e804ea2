#include "timetravel/guest/hazards.h"

#include "core/memory/shared_mappings.h"
#include "core/outside/own_calls.h"
#include "timetravel/guest/descriptors.h"
#include "timetravel/guest/thread.h"
#include "tracer/program/connection.h"
#include "tracer/program/strace.h"

#include <asm/prctl.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static bool is_odd_task(const struct kernel_call *call) {
  struct task_request request;
  if (!tb__task_request(call, &request) || !(request.flags & CLONE_VM))
    return false;
  return request.flags & CLONE_THREAD ? !(request.flags & CLONE_SETTLS) || !request.stack
                                      : !(request.flags & CLONE_VFORK);
}

bool tb__can_exec(const struct kernel_call *call) {
  return call->number == SYS_execveat || TRUSTED(faccessat, AT_FDCWD, call->arguments[0], X_OK) == 0;
}

static const char *deed_of(const struct kernel_call *call) {
  int first = (int)call->arguments[0];
  switch (call->number) {
  case SYS_io_uring_enter:
  case SYS_io_uring_register:
    return "uses io_uring, whose results the kernel writes into its memory unseen. Have it use epoll instead";
  case SYS_io_submit:
    return "uses io_submit, whose results the kernel writes into its memory unseen";
  case SYS_shmat:
    return "attaches System V shared memory, which other processes write unseen";
  case SYS_execve:
  case SYS_execveat:
    return tb__can_exec(call) ? "replaces itself with another, by exec. Record that one directly" : NULL;
  case SYS_clone:
  case SYS_clone3:
    return is_odd_task(call) ? "starts a thread without the C library" : NULL;
  case SYS_arch_prctl:
    return first == ARCH_SET_FS ? "moves its own thread-local variables" : NULL;
  case SYS_prctl:
    if (first == PR_SET_SYSCALL_USER_DISPATCH)
      return "traps its own system calls";
    if (first == PR_SET_TSC)
      return "traps its own readings of the processor's counter";
    __attribute__((fallthrough));
  case SYS_seccomp:
    return tb__installs_filter(call->number, call->arguments)
               ? "installs a seccomp filter, which might kill it for a call of Turnback's. Turn that feature off"
               : NULL;
  default:
    return NULL;
  }
}

bool tb__call_ends_recording(const struct kernel_call *call) {
  const char *deed =
      tb__strace_has_attached()
          ? "has strace attached, which could break a call as it detaches. `turnback log` shows the calls"
          : deed_of(call);
  if (deed)
    tb__tracing_warn("recording ends here, because the program %s", deed);
  return deed;
}

/* Whether the program has opened that file itself, no other can now, and it has no second mapping. */
static bool is_its_own(int fd, const char *name) {
  struct stat info;
  for (const struct shared_mapping *each = tb__shared_mappings; each < tb__shared_mappings + SHARED_MAPPINGS_MAX;
       each++)
    if (each->size && strcmp(each->name, name) == 0)
      return false;
  return tb__descriptor(fd)->kind == DESCRIPTOR_FILE && TRUSTED(fstat, fd, (long)&info) == 0 && !info.st_nlink;
}

static void warn_of_mapping(const struct kernel_call *call, bool *shares_with_children) {
  char name[MAPPING_NAME_BYTES];
  int fd = call->arguments[3] & MAP_ANONYMOUS ? -1 : (int)call->arguments[4];
  bool is_writable = call->arguments[2] & PROT_WRITE;
  if (!(call->arguments[3] & MAP_SHARED) ||
      (!is_writable && fd >= 0 && (TRUSTED(fcntl, fd, F_GETFL) & O_ACCMODE) != O_RDWR))
    return;
  tb__name_of_file(fd, name, sizeof name);
  if (*name && strcmp(name, "/dev/zero") != 0 && !(is_writable && is_its_own(fd, name)))
    tb__tracing_warn("the program maps %s as shared memory. What comes there from another process, by a write to the "
                     "file or through another mapping is not recorded, so a replay that depends on it will differ",
                     name);
  else
    *shares_with_children = true;
}

void tb__warn_of_hazard(const struct kernel_call *call) {
  static bool shares_with_children;
  if (has_failed(call->result))
    return;
  if (call->number == SYS_mmap)
    warn_of_mapping(call, &shares_with_children);
  else if (shares_with_children && tb__kernel_call_forks(call))
    tb__tracing_warn("the program shares memory with a child process. What that writes there is not recorded, so a "
                     "replay that depends on it will differ");
  else if (call->number == SYS_chroot)
    tb__tracing_warn("the program has changed its root folder, after which no snapshot can be taken. So old history "
                     "cannot be discarded, and recording will stop at --max-size. Turn its chroot off");
  else if (call->spec.traits & CALL_UNKNOWN && call->spec.name)
    tb__tracing_warn("the program makes the %s request %#x, of which only the result is recorded", call->spec.name,
                     (unsigned)call->arguments[1]);
  else if (call->spec.traits & CALL_UNKNOWN && call->number != SYS_io_uring_setup && call->number != SYS_io_setup)
    tb__tracing_warn("the program makes system call number %ld, of which only the result is recorded", call->number);
}
