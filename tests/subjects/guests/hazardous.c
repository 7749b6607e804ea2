/* Guests that do what cannot be recorded, or that crash. */
#include "guest.h"

#include <linux/filter.h>
#include <linux/io_uring.h>
#include <linux/seccomp.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <x86intrin.h>

static _Atomic bool flag;

static void *raise_flag(void *unused) {
  usleep(1000);
  flag = true;
  return NULL;
}

static void spinning(void) {
  flag = false;
  pthread_t thread = start_thread(raise_flag, NULL);
  while (!flag)
    continue;
  pthread_join(thread, NULL);
}

static void spinning_once(void) {
  static int round;
  if (round++ == 20)
    spinning();
}

static void on_alarm(int number) {
  flag = true;
}

static void spinning_for_a_signal(void) {
  flag = false;
  signal(SIGALRM, on_alarm);
  ualarm(1000, 0);
  while (!flag)
    continue;
}

static void *compute(void *unused) {
  for (int64_t end = nanoseconds() + 3000000000; nanoseconds() < end;)
    for (volatile int i = 0; i < 100000; i++)
      continue;
  return NULL;
}

static void computing(void) {
  pthread_t other = start_thread(compute, NULL);
  compute(NULL);
  pthread_join(other, NULL);
}

static void setting_the_counters_mode(void) {
  MUST(prctl(PR_SET_TSC, PR_TSC_ENABLE) == 0);
}

/* Where that is forbidden, the call fails. */
static void using_io_uring(void) {
  long ring = syscall(SYS_io_uring_setup, 4, &(struct io_uring_params){0});
  MUST(syscall(SYS_io_uring_enter, ring, 0, 0, 0, NULL, 0) == (ring < 0 ? -1 : 0));
  spinning();
}

static void sharing_memory(void) {
  int64_t *shared = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (fork() == 0)
    _exit(!(*shared = nanoseconds()));
  wait(NULL);
  mix((uint64_t)*shared);
}

static void filtering(void) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_sendto, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
       prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, rules}) == 0);
  spinning();
}

static void changing_root(void) {
  MUST(chroot(".") == 0);
}

static void counting_cycles(void) {
  mix(__rdtsc());
}

static void serving_then_replacing_itself(void) {
  struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  int listener = socket(AF_INET, SOCK_STREAM, 0);
  MUST(bind(listener, (void *)&address, size) == 0 && listen(listener, 1) == 0 &&
       getsockname(listener, (void *)&address, &size) == 0 &&
       connect(socket(AF_INET, SOCK_STREAM, 0), (void *)&address, size) == 0 && accept(listener, NULL, NULL) >= 0);
  execl("/proc/self/exe", "guest", "threads", NULL);
}

static void answering_then_replacing_itself(void) {
  struct sockaddr_un address = {AF_UNIX, "inbox"};
  int fd = socket(AF_UNIX, SOCK_DGRAM, 0);
  MUST(bind(fd, (void *)&address, sizeof address) == 0 &&
       sendto(socket(AF_UNIX, SOCK_DGRAM, 0), "?", 1, 0, (void *)&address, sizeof address) == 1 &&
       recv(fd, &(char){0}, 1, 0) == 1);
  execl("/proc/self/exe", "guest", "threads", NULL);
}

static void leaving_a_daemon(void) {
  if (fork() == 0)
    _exit(usleep(300000));
}

/* ---- Crashes ---- */

static int *volatile nowhere;

static __attribute__((noinline)) void break_down(void) {
  *nowhere = 1; /* NOLINT(clang-analyzer-core.NullDereference) */
}

static void *break_down_later(void *unused) {
  pthread_setname_np(pthread_self(), "breaker");
  usleep(1000);
  break_down();
  __asm__ volatile("");
  return NULL;
}

static void crashing(void) {
  pthread_join(start_thread(break_down_later, NULL), NULL);
}

/* NOLINTBEGIN(bugprone-signal-handler): as real ones do */
static void report_slowly(int number) {
  for (int i = 0; i < 5; i++)
    usleep(100);
  if (getenv("EXIT_IN_HANDLER"))
    _exit(70);
  if (getenv("KILL_IN_HANDLER"))
    raise(SIGKILL);
  signal(number, SIG_DFL);
}
/* NOLINTEND(bugprone-signal-handler) */

static void crashing_with_a_handler(void) {
  signal(SIGSEGV, report_slowly);
  crashing();
}

static __attribute__((noinline)) void aborting(void) {
  usleep(100);
  abort();
}

const struct guest hazardous_guests[] = {{"spinning", spinning},
                                         {"spinning-once", spinning_once},
                                         {"spinning-for-a-signal", spinning_for_a_signal},
                                         {"computing", computing},
                                         {"using-io-uring", using_io_uring},
                                         {"sharing-memory", sharing_memory},
                                         {"filtering", filtering},
                                         {"setting-the-counters-mode", setting_the_counters_mode},
                                         {"changing-root", changing_root},
                                         {"counting-cycles", counting_cycles},
                                         {"serving-then-replacing-itself", serving_then_replacing_itself},
                                         {"answering-then-replacing-itself", answering_then_replacing_itself},
                                         {"leaving-a-daemon", leaving_a_daemon},
                                         {"crashing", crashing},
                                         {"crashing-with-a-handler", crashing_with_a_handler},
                                         {"aborting", aborting},
                                         {0}};
