/* Guests that must replay exactly. */
#include "guest.h"

#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <fenv.h>
#include <linux/ethtool.h>
#include <linux/mempolicy.h>
#include <linux/sockios.h>
#include <net/if.h>
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <semaphore.h>
#include <setjmp.h>
#include <signal.h>
#include <spawn.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/select.h>
#include <sys/sendfile.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <ucontext.h>

/* ---- Threads ---- */

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static volatile uint64_t unguarded;
static int arrived;
static _Thread_local uint64_t own;

static void *race(void *name) {
  pthread_setname_np(pthread_self(), name);
  fesetround(*(char *)name == 'l' ? FE_UPWARD : FE_DOWNWARD);
  for (int i = 0; i < 50; i++) {
    uint64_t seen = unguarded;
    own += (uint64_t)nanoseconds() + (uint64_t)(1e18 / (double)(seen | 3));
    sched_yield();
    unguarded = seen * 31 + own;
  }
  pthread_mutex_lock(&lock);
  mix(unguarded + (uint64_t)gettid() + (uintptr_t)&own);
  arrived++;
  pthread_cond_broadcast(&changed);
  pthread_mutex_unlock(&lock);
  return NULL;
}

static void threads(void) {
  arrived = 0;
  pthread_t left = start_thread(race, "left");
  pthread_detach(start_thread(race, "right"));
  pthread_mutex_lock(&lock);
  while (arrived < 2)
    pthread_cond_wait(&changed, &lock);
  pthread_mutex_unlock(&lock);
  pthread_join(left, NULL);
}

static void note_cleanup(void *unused) {
  mix((uint64_t)nanoseconds());
}

static void *wait_for_ever(void *semaphore) {
  pthread_cleanup_push(note_cleanup, NULL);
  semaphore ? sem_wait(semaphore) : poll(NULL, 0, -1);
  pthread_cleanup_pop(false);
  return NULL;
}

static void cancelling(void) {
  static unsigned round;
  sem_t never;
  void *result;
  sem_init(&never, 0, 0);
  pthread_t thread = start_thread(wait_for_ever, round % 2 ? &never : NULL);
  usleep(round++ % 3 * 100);
  pthread_cancel(thread);
  MUST(pthread_join(thread, &result) == 0 && result == PTHREAD_CANCELED);
}

static pthread_spinlock_t spin_lock;

static void *set_later(void *flag) {
  pthread_spin_lock(&spin_lock);
  usleep(500);
  pthread_spin_unlock(&spin_lock);
  usleep(500);
  pthread_mutex_lock(&lock);
  *(bool *)flag = true;
  pthread_mutex_unlock(&lock);
  return NULL;
}

static void polling_under_locks(void) {
  bool flag = false;
  pthread_spin_init(&spin_lock, 0);
  pthread_t thread = start_thread(set_later, &flag);
  usleep(200);
  pthread_spin_lock(&spin_lock);
  pthread_spin_unlock(&spin_lock);
  for (bool seen = false; !seen; pthread_mutex_unlock(&lock)) {
    pthread_mutex_lock(&lock);
    seen = flag;
    mix(1);
  }
  pthread_join(thread, NULL);
}

/* The C library has each thread do it, by a signal. */
static void changing_user(void) {
  pthread_t thread = start_thread(wait_for_ever, NULL);
  MUST(setuid(getuid() ? getuid() : 65534) == 0 || errno == EINVAL);
  mix(getuid());
  pthread_cancel(thread);
  pthread_join(thread, NULL);
}

/* ---- Signals ---- */

static volatile sig_atomic_t ticks;

static void tick(int number) {
  ticks++;
  mix((uint64_t)nanoseconds());
}

static void *write_later(void *fd) {
  usleep(2000);
  MUST(write(*(int *)fd, "x", 1) == 1);
  return NULL;
}

static void signals(void) {
  sigset_t alarm, usual;
  int ends[2];
  sigemptyset(&alarm);
  sigaddset(&alarm, SIGALRM);
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = tick, .sa_flags = SA_RESTART}, NULL);
  setitimer(ITIMER_REAL, &(struct itimerval){{0, 300}, {0, 300}}, NULL);
  for (int before = ticks; ticks == before;)
    mix((uint64_t)nanoseconds());
  MUST(nanosleep(&(struct timespec){10}, NULL) == -1 && errno == EINTR);

  sigprocmask(SIG_BLOCK, &alarm, &usual);
  MUST(pipe(ends) == 0);
  pthread_t writer = start_thread(write_later, &ends[1]);
  int before = ticks;
  MUST(sigsuspend(&usual) == -1 && ticks > before);
  MUST(ppoll(NULL, 0, NULL, &usual) == -1 && errno == EINTR);
  MUST(sigwaitinfo(&alarm, NULL) == SIGALRM);
  int fd = signalfd(-1, &alarm, 0);
  MUST(read(fd, &(struct signalfd_siginfo){0}, sizeof(struct signalfd_siginfo)) > 0);
  sigprocmask(SIG_SETMASK, &usual, NULL);

  MUST(read(ends[0], &(char){0}, 1) == 1); /* it is restarted */
  setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
  pthread_join(writer, NULL);
  before = ticks;
  MUST(raise(SIGALRM) == 0 && ticks > before);
  close(fd);
  close(ends[0]);
  close(ends[1]);
}

static sigjmp_buf escape;
static char *page;

static void mend_or_escape(int number, siginfo_t *info, void *context) {
  mix((uintptr_t)info->si_addr + (uintptr_t)&number);
  if (info->si_addr != page)
    siglongjmp(escape, 1);
  mprotect(page, 4096, PROT_READ | PROT_WRITE);
}

static void surviving_faults(void) {
  static char stack[1 << 16];
  sigaltstack(&(stack_t){stack, 0, sizeof stack}, NULL);
  sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = mend_or_escape, .sa_flags = SA_SIGINFO | SA_ONSTACK}, NULL);
  page = mmap(NULL, 8192, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  *(volatile char *)page = 1;
  if (!sigsetjmp(escape, true))
    ((volatile char *)page)[4096] = 1;
  munmap(page, 8192);
}

/* ---- Descriptors ---- */

static void pass_descriptor(int from, int to, int passed) {
  union {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof passed)];
  } control = {{CMSG_LEN(sizeof passed), SOL_SOCKET, SCM_RIGHTS}};
  struct msghdr message = {NULL, 0, &(struct iovec){&(char){0}, 1}, 1, &control, sizeof control};
  memcpy(control.bytes + CMSG_LEN(0), &passed, sizeof passed);
  MUST(sendmsg(from, &message, 0) == 1 && recvmsg(to, &message, 0) == 1);
  memcpy(&passed, control.bytes + CMSG_LEN(0), sizeof passed);
  mix((uint64_t)passed);
}

static void descriptors(void) {
  struct sockaddr_in address = {AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
  socklen_t size = sizeof address;
  int listener = socket(AF_INET, SOCK_STREAM, 0), client = socket(AF_INET, SOCK_STREAM, 0), pair[2];
  MUST(bind(listener, (void *)&address, size) == 0 && listen(listener, 1) == 0 &&
       getsockname(listener, (void *)&address, &size) == 0 && connect(client, (void *)&address, size) == 0);
  int server = accept4(listener, (void *)&address, &size, SOCK_NONBLOCK), file = open("/proc/self/exe", O_RDONLY);
  mix(address.sin_port);
  MUST(writev(client, (struct iovec[]){{"ab", 2}, {&address, 4}}, 2) == 6 && sendfile(client, file, NULL, 50) == 50);

  int epoll = epoll_create1(0), timer = timerfd_create(CLOCK_MONOTONIC, 0), counter = eventfd(3, 0);
  timerfd_settime(timer, 0, &(struct itimerspec){{0, 1000}, {0, 1000}}, NULL);
  for (const int *fd = (int[]){server, timer, counter, 0}; *fd; fd++)
    epoll_ctl(epoll, EPOLL_CTL_ADD, *fd, &(struct epoll_event){EPOLLIN, {.fd = *fd}});
  struct epoll_event ready[3];
  for (int count = epoll_wait(epoll, ready, 3, -1); count--;) {
    uint64_t words[8] = {0};
    mix((uint64_t)read(ready[count].data.fd, words, sizeof words) + words[0]);
  }
  fd_set set = {0};
  struct timeval left = {1};
  FD_SET(timer, &set);
  MUST(select(timer + 1, &set, NULL, NULL, &left) == 1 && poll(&(struct pollfd){client, POLLOUT}, 1, -1) == 1);
  mix((uint64_t)left.tv_usec);
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0);
  pass_descriptor(pair[0], pair[1], file);
  closefrom(3);
}

/* ---- Other processes, and the C library ---- */

static void children(void) {
  int ends[2], status;
  uint64_t told = 0;
  char line[64] = "";
  fflush(stdout);
  MUST(pipe(ends) == 0);
  pid_t child = fork();
  if (child == 0) {
    threads();
    _exit(getrandom(&told, sizeof told, 0) < 0 || write(ends[1], &told, sizeof told) < 0 ? 0 : 7);
  }
  MUST(read(ends[0], &told, sizeof told) > 0 && waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 7);
  mix(told);
  close(ends[0]);
  close(ends[1]);
  FILE *shell = popen("echo $$ $(env | grep 'libturnback\\|^TURNBACK_[MG]')", "r"); /* NOLINT(cert-env33-c) */
  MUST(fgets(line, sizeof line, shell) && pclose(shell) == 0 && !strchr(line, ' '));
  mix(strtoull(line, NULL, 10));
  MUST(posix_spawn(&child, "/no/such/program", NULL, NULL, (char *[]){"none", NULL}, environ) == ENOENT);
  if ((child = vfork()) == 0) /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
    _exit(3);
  MUST(waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 3);
}

static void libraries(void) {
  struct addrinfo *found;
  void *library = dlopen("libz.so.1", RTLD_NOW);
  unsigned long (*checksum)(unsigned long, const void *, unsigned) = dlsym(library, "crc32");
  time_t now = time(NULL);
  mix(checksum(0, localtime(&now), 24) + (uintptr_t)checksum + (uint64_t)sched_getcpu() + arc4random());
  dlclose(library);
  MUST(getaddrinfo("localhost", "80", NULL, &found) == 0);
  mix((uintptr_t)found);
  freeaddrinfo(found);
  DIR *folder = opendir("/proc/self/task");
  for (struct dirent *entry; (entry = readdir(folder));)
    mix(entry->d_ino);
  closedir(folder);
  char name[] = "scratch-XXXXXX";
  int fd = mkstemp(name);
  MUST(write(fd, name, sizeof name) > 0);
  uint64_t *mapped = mmap(NULL, 4096, PROT_READ, MAP_PRIVATE, fd, 0);
  mix(mapped[1]);
  munmap(mapped, 4096);
  close(fd);
  unlink(name);
}

static void memory(void) {
  static void *blocks[64];
  for (int i = 0; i < 64; i++) {
    void **block = &blocks[arc4random() % 64];
    void *moved = realloc(*block, (size_t)1 << arc4random() % 22);
    MUST(moved);
    mix((uintptr_t)(*block = moved));
  }
}

static void reserving_terabytes(void) {
  static char *kept;
  size_t size = kept ? (size_t)1 << 40 : (size_t)8 << 40;
  char *vast = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  MUST(vast != MAP_FAILED && mprotect(vast, 4096, PROT_READ | PROT_WRITE) == 0 && (!kept || munmap(vast, size) == 0));
  kept = kept ? kept : vast;
  mix((uintptr_t)vast + (uint64_t)++ * kept);
}

static void asking_of_the_machine(void) {
  static uint32_t names[4096];
  unsigned long nodes[16] = {0};
  int policy = -1, fd = socket(AF_INET, SOCK_DGRAM, 0);
  memcpy(memset(names, 0, sizeof names), &(struct ethtool_gstrings){ETHTOOL_GSTRINGS, ETH_SS_FEATURES},
         sizeof(struct ethtool_gstrings));
  MUST(ioctl(fd, SIOCETHTOOL, &(struct ifreq){.ifr_name = "lo", .ifr_data = (void *)names}) == 0 && close(fd) == 0);
  syscall(SYS_get_mempolicy, &policy, nodes, 1024, NULL, MPOL_F_MEMS_ALLOWED); /* a container may refuse it */
  for (size_t i = 0; i < sizeof names / sizeof *names; i++)
    mix(names[i]);
  mix(nodes[0] + (uint64_t)policy);
}

static void keeping_from_forks(void) {
  static uint64_t *pages;
  int status;
  if (!pages) {
    pages = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    MUST(madvise(pages, 4096, MADV_WIPEONFORK) == 0 && madvise(pages + 512, 4096, MADV_DONTFORK) == 0);
  }
  mix(++pages[0] + ++pages[512]);
  if (fork() == 0)
    _exit(pages[0] || msync(pages + 512, 4096, MS_ASYNC) == 0);
  MUST(wait(&status) > 0 && status == 0);
}

static ucontext_t outer, inner;

static void yield_often(void) {
  for (;; swapcontext(&inner, &outer))
    mix((uint64_t)nanoseconds() + (uint64_t)getppid() + (uint64_t)usleep(100));
}

static void coroutines(void) {
  static char stack[16 << 10];
  if (!inner.uc_stack.ss_sp) {
    getcontext(&inner);
    inner.uc_stack = (stack_t){stack, 0, sizeof stack};
    makecontext(&inner, yield_often, 0);
  }
  swapcontext(&outer, &inner);
}

/* ---- For the debugger ---- */

struct shop {
  long orders;
  unsigned is_open : 1, level : 5;
  char name[16];
  struct shelf {
    double weights[2][3];
  } * shelf;
} shop = {.name = "old"};

static __attribute__((noinline)) void rename_shop(void) {
  strcpy(shop.name, "new");
}

static void *keep_shop(void *unused) {
  pthread_setname_np(pthread_self(), "keeper");
  while (shop.orders < 300) {
    usleep(1000);
    if (++shop.orders == 100)
      rename_shop();
    if (shop.orders == 150)
      (shop.shelf = calloc(1, sizeof *shop.shelf))->weights[1][2] = 2.5;
    shop.level = (unsigned)shop.orders / 40;
  }
  return NULL;
}

static void shopping(void) {
  pthread_join(start_thread(keep_shop, NULL), NULL);
}

/* Its one wait must last for as long as it asks. */
static void idling(void) {
  int64_t began = nanoseconds();
  fputs("idle\n", stderr);
  MUST(poll(NULL, 0, 3000) == 0 && nanoseconds() - began > 2900000000 && nanoseconds() - began < 20000000000);
}

const struct guest exact_guests[] = {{"threads", threads},
                                     {"cancelling", cancelling},
                                     {"polling-under-locks", polling_under_locks},
                                     {"changing-user", changing_user},
                                     {"signals", signals},
                                     {"surviving-faults", surviving_faults},
                                     {"descriptors", descriptors},
                                     {"children", children},
                                     {"libraries", libraries},
                                     {"memory", memory},
                                     {"reserving-terabytes", reserving_terabytes},
                                     {"asking-of-the-machine", asking_of_the_machine},
                                     {"keeping-from-forks", keeping_from_forks},
                                     {"coroutines", coroutines},
                                     {"shopping", shopping},
                                     {"idling", idling},
                                     {0}};
