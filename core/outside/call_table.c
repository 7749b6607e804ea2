#include "core/outside/call_table.h"

#include <asm/termbits.h>
#include <fcntl.h>
#include <linux/sockios.h>
#include <mqueue.h>
#include <net/if.h>
#include <poll.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <sys/time.h>
#include <sys/times.h>
#include <sys/timex.h>
#include <sys/utsname.h>

#ifndef SYS_fchmodat2
#define SYS_fchmodat2 452 /* Linux 6.6 */
#endif

/* clang-format off */
#define CALL(name, traits, ...) [SYS_##name] = {#name, traits, {__VA_ARGS__}}
#define A(kind) {ARGUMENT_##kind}
#define EACH(kind, type) {ARGUMENT_##kind, sizeof(type)}
#define OUT(type) EACH(STRUCT, type)
#define BYTES EACH(READ, char)

static const struct call_spec calls[] = {
  /* Files */
  CALL(read, 0, A(INT), BYTES, A(LONG)),
  CALL(pread64, 0, A(INT), BYTES, A(LONG), A(LONG)),
  CALL(readv, 0, A(INT), A(READ_PARTS), A(INT)),
  CALL(preadv, 0, A(INT), A(READ_PARTS), A(INT), A(LONG)),
  CALL(preadv2, 0, A(INT), A(READ_PARTS), A(INT), A(LONG), A(ANY_INT), A(FLAGS)),
  CALL(write, 0, A(INT), A(SENT), A(LONG)),
  CALL(pwrite64, 0, A(INT), A(SENT), A(LONG), A(LONG)),
  CALL(writev, 0, A(INT), A(SENT_PARTS), A(INT)),
  CALL(pwritev, 0, A(INT), A(SENT_PARTS), A(INT), A(LONG)),
  CALL(pwritev2, 0, A(INT), A(SENT_PARTS), A(INT), A(LONG), A(ANY_INT), A(FLAGS)),
  CALL(open, 0, A(PATH), A(OPEN_FLAGS), A(ANY_MODE)),
  CALL(openat, 0, A(FOLDER), A(PATH), A(OPEN_FLAGS), A(ANY_MODE)),
  CALL(openat2, 0, A(FOLDER), A(PATH), A(POINTER), A(LONG)),
  CALL(creat, 0, A(PATH), A(MODE)),
  CALL(close, 0, A(INT)),
  CALL(close_range, 0, A(INT), A(INT), A(FLAGS)),
  CALL(lseek, 0, A(INT), A(LONG), A(INT)),
  CALL(dup, 0, A(INT)),
  CALL(dup2, 0, A(INT), A(INT)),
  CALL(dup3, 0, A(INT), A(INT), A(FLAGS)),
  CALL(fcntl, 0, A(INT), A(INT), A(ANY_INT)),
  CALL(ioctl, 0, A(INT), A(FLAGS), A(POINTER)),
  CALL(flock, 0, A(INT), A(INT)),
  CALL(fsync, 0, A(INT)),
  CALL(fdatasync, 0, A(INT)),
  CALL(sync, 0),
  CALL(syncfs, 0, A(INT)),
  CALL(sync_file_range, 0, A(INT), A(LONG), A(LONG), A(FLAGS)),
  CALL(truncate, 0, A(PATH), A(LONG)),
  CALL(ftruncate, 0, A(INT), A(LONG)),
  CALL(fallocate, 0, A(INT), A(FLAGS), A(LONG), A(LONG)),
  CALL(fadvise64, 0, A(INT), A(LONG), A(LONG), A(INT)),
  CALL(readahead, 0, A(INT), A(LONG), A(LONG)),
  CALL(sendfile, 0, A(INT), A(INT), OUT(off_t), A(LONG)),
  CALL(splice, 0, A(INT), OUT(off_t), A(INT), OUT(off_t), A(LONG), A(FLAGS)),
  CALL(tee, 0, A(INT), A(INT), A(LONG), A(FLAGS)),
  CALL(copy_file_range, 0, A(INT), OUT(off_t), A(INT), OUT(off_t), A(LONG), A(FLAGS)),
  CALL(memfd_create, 0, A(PATH), A(FLAGS)),
  CALL(pipe, 0, OUT(int[2])),
  CALL(pipe2, 0, OUT(int[2]), A(FLAGS)),
  CALL(mq_open, 0, A(PATH), A(OPEN_FLAGS), A(ANY_MODE), A(POINTER)),
  CALL(mq_unlink, 0, A(PATH)),
  CALL(mq_timedsend, CALL_WAITS, A(INT), A(POINTER), A(LONG), A(INT), A(POINTER)),
  CALL(mq_timedreceive, CALL_WAITS, A(INT), BYTES, A(LONG), OUT(unsigned), A(POINTER)),
  CALL(mq_getsetattr, 0, A(INT), A(POINTER), OUT(struct mq_attr)),
  /* Names and folders */
  CALL(stat, 0, A(PATH), OUT(struct stat)),
  CALL(lstat, 0, A(PATH), OUT(struct stat)),
  CALL(fstat, 0, A(INT), OUT(struct stat)),
  CALL(newfstatat, 0, A(FOLDER), A(PATH), OUT(struct stat), A(FLAGS)),
  CALL(statx, 0, A(FOLDER), A(PATH), A(FLAGS), A(FLAGS), OUT(struct statx)),
  CALL(statfs, 0, A(PATH), OUT(struct statfs)),
  CALL(fstatfs, 0, A(INT), OUT(struct statfs)),
  CALL(access, 0, A(PATH), A(INT)),
  CALL(faccessat, 0, A(FOLDER), A(PATH), A(INT)),
  CALL(faccessat2, 0, A(FOLDER), A(PATH), A(INT), A(FLAGS)),
  CALL(readlink, 0, A(PATH), BYTES, A(LONG)),
  CALL(readlinkat, 0, A(FOLDER), A(PATH), BYTES, A(LONG)),
  CALL(getdents, 0, A(INT), BYTES, A(INT)),
  CALL(getdents64, 0, A(INT), BYTES, A(INT)),
  CALL(getcwd, 0, BYTES, A(LONG)),
  CALL(chdir, 0, A(PATH)),
  CALL(fchdir, 0, A(INT)),
  CALL(chroot, 0, A(PATH)),
  CALL(mkdir, 0, A(PATH), A(MODE)),
  CALL(mkdirat, 0, A(FOLDER), A(PATH), A(MODE)),
  CALL(rmdir, 0, A(PATH)),
  CALL(mknod, 0, A(PATH), A(MODE), A(ANY_INT)),
  CALL(mknodat, 0, A(FOLDER), A(PATH), A(MODE), A(ANY_INT)),
  CALL(unlink, 0, A(PATH)),
  CALL(unlinkat, 0, A(FOLDER), A(PATH), A(FLAGS)),
  CALL(rename, 0, A(PATH), A(PATH)),
  CALL(renameat, 0, A(FOLDER), A(PATH), A(FOLDER), A(PATH)),
  CALL(renameat2, 0, A(FOLDER), A(PATH), A(FOLDER), A(PATH), A(FLAGS)),
  CALL(link, 0, A(PATH), A(PATH)),
  CALL(linkat, 0, A(FOLDER), A(PATH), A(FOLDER), A(PATH), A(FLAGS)),
  CALL(symlink, 0, A(PATH), A(PATH)),
  CALL(symlinkat, 0, A(PATH), A(FOLDER), A(PATH)),
  CALL(chmod, 0, A(PATH), A(MODE)),
  CALL(fchmod, 0, A(INT), A(MODE)),
  CALL(fchmodat, 0, A(FOLDER), A(PATH), A(MODE)),
  CALL(fchmodat2, 0, A(FOLDER), A(PATH), A(MODE), A(FLAGS)),
  CALL(chown, 0, A(PATH), A(INT), A(INT)),
  CALL(lchown, 0, A(PATH), A(INT), A(INT)),
  CALL(fchown, 0, A(INT), A(INT), A(INT)),
  CALL(fchownat, 0, A(FOLDER), A(PATH), A(INT), A(INT), A(FLAGS)),
  CALL(umask, 0, A(MODE)),
  CALL(utime, 0, A(PATH), A(POINTER)),
  CALL(utimes, 0, A(PATH), A(POINTER)),
  CALL(utimensat, 0, A(FOLDER), A(PATH), A(POINTER), A(FLAGS)),
  CALL(getxattr, 0, A(PATH), A(PATH), BYTES, A(LONG)),
  CALL(lgetxattr, 0, A(PATH), A(PATH), BYTES, A(LONG)),
  CALL(fgetxattr, 0, A(INT), A(PATH), BYTES, A(LONG)),
  CALL(listxattr, 0, A(PATH), BYTES, A(LONG)),
  CALL(llistxattr, 0, A(PATH), BYTES, A(LONG)),
  CALL(flistxattr, 0, A(INT), BYTES, A(LONG)),
  CALL(setxattr, 0, A(PATH), A(PATH), A(POINTER), A(LONG), A(FLAGS)),
  CALL(lsetxattr, 0, A(PATH), A(PATH), A(POINTER), A(LONG), A(FLAGS)),
  CALL(fsetxattr, 0, A(INT), A(PATH), A(POINTER), A(LONG), A(FLAGS)),
  CALL(removexattr, 0, A(PATH), A(PATH)),
  CALL(lremovexattr, 0, A(PATH), A(PATH)),
  CALL(fremovexattr, 0, A(INT), A(PATH)),
  CALL(inotify_init, 0),
  CALL(inotify_init1, 0, A(FLAGS)),
  CALL(inotify_add_watch, 0, A(INT), A(PATH), A(FLAGS)),
  CALL(inotify_rm_watch, 0, A(INT), A(INT)),
  CALL(mount, 0, A(POINTER), A(PATH), A(POINTER), A(FLAGS), A(POINTER)),
  CALL(umount2, 0, A(PATH), A(FLAGS)),
  CALL(pivot_root, 0, A(PATH), A(PATH)),
  /* Sockets */
  CALL(socket, 0, A(INT), A(FLAGS), A(INT)),
  CALL(socketpair, 0, A(INT), A(FLAGS), A(INT), OUT(int[2])),
  CALL(bind, 0, A(INT), A(ADDRESS), A(ANY_INT)),
  CALL(listen, 0, A(INT), A(INT)),
  CALL(connect, CALL_WAITS, A(INT), A(ADDRESS), A(ANY_INT)),
  CALL(accept, CALL_WAITS, A(INT), A(MEASURED), A(POINTER)),
  CALL(accept4, CALL_WAITS, A(INT), A(MEASURED), A(POINTER), A(FLAGS)),
  CALL(shutdown, 0, A(INT), A(INT)),
  CALL(getsockname, 0, A(INT), A(MEASURED), A(POINTER)),
  CALL(getpeername, 0, A(INT), A(MEASURED), A(POINTER)),
  CALL(getsockopt, 0, A(INT), A(INT), A(INT), A(MEASURED), A(POINTER)),
  CALL(setsockopt, 0, A(INT), A(INT), A(INT), A(POINTER), A(INT)),
  CALL(sendto, 0, A(INT), A(SENT), A(LONG), A(FLAGS), A(ADDRESS), A(ANY_INT)),
  CALL(recvfrom, CALL_WAITS, A(INT), BYTES, A(LONG), A(FLAGS), A(MEASURED), A(POINTER)),
  CALL(sendmsg, 0, A(INT), A(SENT_MESSAGE), A(FLAGS)),
  CALL(recvmsg, CALL_WAITS, A(INT), A(READ_MESSAGE), A(FLAGS)),
  CALL(sendmmsg, 0, A(INT), A(SENT_MESSAGES), A(INT), A(FLAGS)),
  CALL(recvmmsg, CALL_WAITS, A(INT), A(READ_MESSAGES), A(INT), A(FLAGS), OUT(struct timespec)),
  /* Waiting */
  CALL(poll, CALL_WAITS, EACH(POLLED, struct pollfd), A(INT), A(ANY_INT)),
  CALL(ppoll, CALL_WAITS, EACH(POLLED, struct pollfd), A(INT), OUT(struct timespec), A(POINTER)),
  CALL(select, CALL_WAITS, A(INT), A(FD_SET), A(FD_SET), A(FD_SET), OUT(struct timeval)),
  CALL(pselect6, CALL_WAITS, A(INT), A(FD_SET), A(FD_SET), A(FD_SET), OUT(struct timespec), A(POINTER)),
  CALL(epoll_create, 0, A(INT)),
  CALL(epoll_create1, 0, A(FLAGS)),
  CALL(epoll_ctl, 0, A(INT), A(INT), A(INT), A(POINTER)),
  CALL(epoll_wait, CALL_WAITS, A(INT), EACH(READ, struct epoll_event), A(INT), A(ANY_INT)),
  CALL(epoll_pwait, CALL_WAITS, A(INT), EACH(READ, struct epoll_event), A(INT), A(ANY_INT), A(POINTER)),
  CALL(epoll_pwait2, CALL_WAITS, A(INT), EACH(READ, struct epoll_event), A(INT), A(POINTER), A(POINTER)),
  CALL(eventfd, 0, A(INT)),
  CALL(eventfd2, 0, A(INT), A(FLAGS)),
  CALL(nanosleep, CALL_HARMLESS | CALL_WAITS, A(POINTER), OUT(struct timespec)),
  CALL(clock_nanosleep, CALL_HARMLESS | CALL_WAITS, A(INT), A(FLAGS), A(POINTER), OUT(struct timespec)),
  CALL(pause, CALL_WAITS),
  /* Clocks, timers and random bytes */
  CALL(clock_gettime, CALL_HARMLESS, A(ANY_INT), OUT(struct timespec)),
  CALL(clock_getres, CALL_HARMLESS, A(ANY_INT), OUT(struct timespec)),
  CALL(gettimeofday, CALL_HARMLESS, OUT(struct timeval), OUT(struct timezone)),
  CALL(time, CALL_HARMLESS, OUT(time_t)),
  CALL(times, CALL_HARMLESS, OUT(struct tms)),
  CALL(getrusage, CALL_HARMLESS, A(INT), OUT(struct rusage)),
  CALL(adjtimex, 0, OUT(struct timex)),
  CALL(clock_adjtime, 0, A(INT), OUT(struct timex)),
  CALL(getrandom, CALL_HARMLESS, BYTES, A(LONG), A(FLAGS)),
  CALL(alarm, 0, A(INT)),
  CALL(getitimer, 0, A(INT), OUT(struct itimerval)),
  CALL(setitimer, 0, A(INT), A(POINTER), OUT(struct itimerval)),
  CALL(timer_create, 0, A(ANY_INT), A(POINTER), OUT(int)),
  CALL(timer_settime, 0, A(INT), A(FLAGS), A(POINTER), OUT(struct itimerspec)),
  CALL(timer_gettime, 0, A(INT), OUT(struct itimerspec)),
  CALL(timer_getoverrun, 0, A(INT)),
  CALL(timer_delete, 0, A(INT)),
  CALL(timerfd_create, 0, A(INT), A(FLAGS)),
  CALL(timerfd_settime, 0, A(INT), A(FLAGS), A(POINTER), OUT(struct itimerspec)),
  CALL(timerfd_gettime, 0, A(INT), OUT(struct itimerspec)),
  /* Processes and signals */
  CALL(fork, 0),
  CALL(vfork, 0),
  CALL(clone, 0, A(FLAGS), A(POINTER), A(POINTER), A(POINTER), A(POINTER)),
  CALL(clone3, 0, A(POINTER), A(LONG)),
  CALL(execve, 0, A(PATH), A(POINTER), A(POINTER)),
  CALL(execveat, 0, A(FOLDER), A(PATH), A(POINTER), A(POINTER), A(FLAGS)),
  CALL(wait4, CALL_WAITS, A(INT), OUT(int), A(FLAGS), OUT(struct rusage)),
  CALL(waitid, CALL_WAITS, A(INT), A(ANY_INT), OUT(siginfo_t), A(FLAGS), OUT(struct rusage)),
  CALL(kill, 0, A(ANY_INT), A(INT)),
  CALL(tkill, 0, A(ANY_INT), A(INT)),
  CALL(tgkill, 0, A(ANY_INT), A(ANY_INT), A(INT)),
  CALL(rt_sigqueueinfo, 0, A(ANY_INT), A(INT), A(POINTER)),
  CALL(rt_tgsigqueueinfo, 0, A(ANY_INT), A(ANY_INT), A(INT), A(POINTER)),
  CALL(rt_sigpending, 0, OUT(uint64_t), A(LONG)),
  CALL(rt_sigsuspend, CALL_WAITS, A(POINTER), A(LONG)),
  CALL(rt_sigtimedwait, CALL_WAITS, A(POINTER), OUT(siginfo_t), A(POINTER), A(LONG)),
  CALL(signalfd, 0, A(INT), A(POINTER), A(LONG)),
  CALL(signalfd4, 0, A(INT), A(POINTER), A(LONG), A(FLAGS)),
  CALL(pidfd_open, 0, A(INT), A(FLAGS)),
  CALL(pidfd_getfd, 0, A(INT), A(INT), A(FLAGS)),
  CALL(pidfd_send_signal, 0, A(INT), A(INT), A(POINTER), A(FLAGS)),
  CALL(getpid, CALL_HARMLESS),
  CALL(gettid, CALL_HARMLESS),
  CALL(getppid, 0),
  CALL(getpgrp, 0),
  CALL(getpgid, 0, A(INT)),
  CALL(setpgid, 0, A(INT), A(INT)),
  CALL(getsid, 0, A(INT)),
  CALL(setsid, 0),
  CALL(unshare, 0, A(FLAGS)),
  CALL(setns, 0, A(INT), A(FLAGS)),
  CALL(personality, 0, A(FLAGS)),
  CALL(prctl, 0, A(INT), A(POINTER), A(POINTER)),
  CALL(seccomp, 0, A(INT), A(FLAGS), A(POINTER)),
  CALL(landlock_create_ruleset, 0, A(POINTER), A(LONG), A(FLAGS)),
  CALL(landlock_add_rule, 0, A(INT), A(INT), A(POINTER), A(FLAGS)),
  CALL(landlock_restrict_self, 0, A(INT), A(FLAGS)),
  /* Users, limits and the machine */
  CALL(getuid, 0),
  CALL(geteuid, 0),
  CALL(getgid, 0),
  CALL(getegid, 0),
  CALL(getresuid, 0, OUT(uid_t), OUT(uid_t), OUT(uid_t)),
  CALL(getresgid, 0, OUT(gid_t), OUT(gid_t), OUT(gid_t)),
  CALL(getgroups, 0, A(INT), EACH(ITEMS, gid_t)),
  CALL(setuid, 0, A(INT)),
  CALL(setgid, 0, A(INT)),
  CALL(setreuid, 0, A(INT), A(INT)),
  CALL(setregid, 0, A(INT), A(INT)),
  CALL(setresuid, 0, A(INT), A(INT), A(INT)),
  CALL(setresgid, 0, A(INT), A(INT), A(INT)),
  CALL(setfsuid, 0, A(INT)),
  CALL(setfsgid, 0, A(INT)),
  CALL(setgroups, 0, A(INT), A(POINTER)),
  CALL(capget, 0, OUT(uint32_t[2]), OUT(uint32_t[6])),
  CALL(capset, 0, A(POINTER), A(POINTER)),
  CALL(getrlimit, 0, A(INT), OUT(struct rlimit)),
  CALL(setrlimit, 0, A(INT), A(POINTER)),
  CALL(prlimit64, CALL_HARMLESS, A(INT), A(INT), A(POINTER), OUT(struct rlimit)),
  CALL(getpriority, 0, A(INT), A(ANY_INT)),
  CALL(setpriority, 0, A(INT), A(ANY_INT), A(INT)),
  CALL(ioprio_get, 0, A(INT), A(ANY_INT)),
  CALL(ioprio_set, 0, A(INT), A(ANY_INT), A(INT)),
  CALL(sched_getaffinity, CALL_HARMLESS, A(ANY_INT), A(LONG), EACH(ITEMS, char)),
  CALL(sched_setaffinity, 0, A(ANY_INT), A(LONG), A(POINTER)),
  CALL(sched_getparam, 0, A(ANY_INT), OUT(int)),
  CALL(sched_setparam, 0, A(ANY_INT), A(POINTER)),
  CALL(sched_getscheduler, 0, A(ANY_INT)),
  CALL(sched_setscheduler, 0, A(ANY_INT), A(INT), A(POINTER)),
  CALL(sched_get_priority_max, 0, A(INT)),
  CALL(sched_get_priority_min, 0, A(INT)),
  CALL(sched_rr_get_interval, 0, A(ANY_INT), OUT(struct timespec)),
  CALL(getcpu, CALL_HARMLESS, OUT(unsigned), OUT(unsigned)),
  CALL(uname, 0, OUT(struct utsname)),
  CALL(sysinfo, CALL_HARMLESS, OUT(struct sysinfo)),
  CALL(sethostname, 0, A(POINTER), A(INT)),
  /* Memory */
  CALL(mmap, CALL_HARMLESS, A(POINTER), A(LONG), A(FLAGS), A(FLAGS), A(ANY_INT), A(ANY_INT)),
  CALL(mremap, CALL_HARMLESS, A(POINTER), A(LONG), A(LONG), A(FLAGS), A(POINTER)),
  CALL(mincore, CALL_HARMLESS, A(POINTER), A(LONG), A(RESIDENCY)),
  CALL(msync, 0, A(POINTER), A(LONG), A(FLAGS)),
  CALL(mlock, 0, A(POINTER), A(LONG)),
  CALL(mlock2, 0, A(POINTER), A(LONG), A(FLAGS)),
  CALL(munlock, 0, A(POINTER), A(LONG)),
  CALL(mlockall, 0, A(FLAGS)),
  CALL(munlockall, 0),
  CALL(mbind, 0, A(POINTER), A(LONG), A(INT), A(POINTER), A(LONG), A(FLAGS)),
  CALL(get_mempolicy, 0, OUT(int), A(BITS), A(LONG), A(POINTER), A(FLAGS)),
  CALL(set_mempolicy, 0, A(INT), A(POINTER), A(LONG)),
  /* What a replay does too */
  CALL(munmap, CALL_LOCAL),
  CALL(mprotect, CALL_LOCAL),
  CALL(madvise, CALL_LOCAL),
  CALL(brk, CALL_LOCAL),
  CALL(futex, CALL_LOCAL),
  CALL(sched_yield, CALL_LOCAL),
  CALL(membarrier, CALL_LOCAL),
  CALL(exit, CALL_LOCAL),
  CALL(exit_group, CALL_LOCAL),
  CALL(rt_sigaction, CALL_LOCAL),
  CALL(rt_sigprocmask, CALL_LOCAL),
  CALL(rt_sigreturn, CALL_LOCAL),
  CALL(sigaltstack, CALL_LOCAL),
  CALL(restart_syscall, CALL_LOCAL),
  CALL(rseq, CALL_LOCAL),
  CALL(set_robust_list, CALL_LOCAL),
  CALL(get_robust_list, CALL_LOCAL),
  CALL(set_tid_address, CALL_LOCAL),
  CALL(arch_prctl, CALL_LOCAL),
};

/* What a request fills, where its number does not say. */
static const struct request {
  long call;
  unsigned request, size;
} requests[] = {
  {SYS_fcntl, F_GETLK, sizeof(struct flock)}, {SYS_fcntl, F_OFD_GETLK, sizeof(struct flock)},
  {SYS_fcntl, F_GETOWN_EX, sizeof(struct f_owner_ex)},

  {SYS_ioctl, TCGETS, sizeof(struct termios)}, {SYS_ioctl, TIOCGWINSZ, sizeof(struct winsize)},
  {SYS_ioctl, FIONREAD, sizeof(int)}, {SYS_ioctl, TIOCOUTQ, sizeof(int)}, {SYS_ioctl, TIOCGPGRP, sizeof(int)},
  {SYS_ioctl, TIOCGSID, sizeof(int)}, {SYS_ioctl, TIOCMGET, sizeof(int)}, {SYS_ioctl, SIOCATMARK, sizeof(int)},
  {SYS_ioctl, SIOCGIFNAME, sizeof(struct ifreq)}, {SYS_ioctl, SIOCGIFINDEX, sizeof(struct ifreq)},
  {SYS_ioctl, SIOCGIFFLAGS, sizeof(struct ifreq)}, {SYS_ioctl, SIOCGIFADDR, sizeof(struct ifreq)},
  {SYS_ioctl, SIOCGIFNETMASK, sizeof(struct ifreq)}, {SYS_ioctl, SIOCGIFBRDADDR, sizeof(struct ifreq)},
  {SYS_ioctl, SIOCGIFMTU, sizeof(struct ifreq)}, {SYS_ioctl, SIOCGIFHWADDR, sizeof(struct ifreq)},
  {SYS_ioctl, TCSETS}, {SYS_ioctl, TCSETSW}, {SYS_ioctl, TCSETSF}, {SYS_ioctl, TCFLSH}, {SYS_ioctl, TCSBRK},
  {SYS_ioctl, TCXONC}, {SYS_ioctl, TIOCSWINSZ}, {SYS_ioctl, TIOCSPGRP}, {SYS_ioctl, TIOCSCTTY}, {SYS_ioctl, TIOCNOTTY},
  {SYS_ioctl, TIOCEXCL}, {SYS_ioctl, TIOCMSET}, {SYS_ioctl, FIONBIO}, {SYS_ioctl, FIOASYNC}, {SYS_ioctl, FIOCLEX},
  {SYS_ioctl, FIONCLEX}, {SYS_ioctl, TIOCGPTPEER}, {SYS_ioctl, SIOCGIFCONF}, {SYS_ioctl, SIOCETHTOOL},

  {SYS_prctl, PR_GET_NAME, 16}, {SYS_prctl, PR_GET_PDEATHSIG, sizeof(int)},
  {SYS_prctl, PR_GET_CHILD_SUBREAPER, sizeof(int)}, {SYS_prctl, PR_GET_TSC, sizeof(int)},
};
/* clang-format on */

static void fit_to_request(struct call_spec *spec, long number, const long arguments[6]) {
  int place = number == SYS_prctl ? 0 : 1;
  unsigned request = (unsigned)arguments[place], size = _IOC_DIR(request) & _IOC_READ ? _IOC_SIZE(request) : 0;
  bool known = number != SYS_ioctl || _IOC_DIR(request) != _IOC_NONE;
  size = number == SYS_ioctl ? size : 0;
  for (const struct request *each = requests; each < requests + COUNT(requests); each++)
    if (each->call == number && each->request == request) {
      size = each->size;
      known = true;
    }
  if (size)
    spec->arguments[place + 1] = (struct argument_spec){ARGUMENT_STRUCT, (uint16_t)size};
  if (number == SYS_ioctl && request == SIOCGIFCONF)
    spec->arguments[place + 1].kind = ARGUMENT_INTERFACES;
  if (number == SYS_ioctl && request == SIOCETHTOOL)
    spec->arguments[place + 1].kind = ARGUMENT_ETHTOOL;
  spec->traits |= known ? 0 : CALL_UNKNOWN;
}

struct call_spec tb__call_spec(long number, const long arguments[6]) {
  if ((unsigned long)number >= COUNT(calls) || !calls[number].name)
    return (struct call_spec){.traits = CALL_UNKNOWN};
  struct call_spec spec = calls[number];
  if (number == SYS_ioctl || number == SYS_fcntl || number == SYS_prctl)
    fit_to_request(&spec, number, arguments);
  return spec;
}
