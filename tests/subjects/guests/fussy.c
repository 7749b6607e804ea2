/* Guests that depend on fine points of what the kernel does, and abort if one is otherwise. */
#include "guest.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <sys/wait.h>

#define HANDLER_STACK_BYTES (256 << 10)

static void run_on_least_stack(void *(*function)(void *)) {
  pthread_attr_t settings;
  pthread_t thread;
  MUST(pthread_attr_init(&settings) == 0 && pthread_attr_setstacksize(&settings, PTHREAD_STACK_MIN) == 0 &&
       pthread_create(&thread, &settings, function, NULL) == 0 && pthread_join(thread, NULL) == 0);
}

static __attribute__((noinline)) void sleep_below(size_t size) {
  volatile char *bytes = memset(__builtin_alloca(size), 7, size);
  usleep(3000);
  for (size_t i = 0; i < size; i++)
    MUST(bytes[i] == 7);
}

static void *fill_stack(void *unused) {
  sleep_below(10 << 10);
  return NULL;
}

static void filling_its_stack(void) {
  usleep(1); /* to bind it takes much stack */
  run_on_least_stack(fill_stack);
}

static void check_stack(int number) {
  stack_t stack;
  MUST(sigaltstack(NULL, &stack) == 0 && stack.ss_flags == SS_ONSTACK && sigaltstack(&stack, NULL) < 0);
  if (number == SIGUSR1)
    sleep_below(100 << 10);
}

static void *take_signals(void *unused) {
  static char stack[HANDLER_STACK_BYTES];
  sigset_t alarm;
  sigemptyset(&alarm);
  sigaddset(&alarm, SIGALRM);
  MUST(sigaltstack(&(stack_t){stack, 0, sizeof stack}, NULL) == 0 && pthread_sigmask(SIG_UNBLOCK, &alarm, NULL) == 0);
  ualarm(1000, 0); /* which comes while the other handler sleeps */
  raise(SIGUSR1);
  return NULL;
}

static void handling_on_another_stack(void) {
  struct sigaction action = {.sa_handler = check_stack, .sa_flags = SA_ONSTACK};
  sigaction(SIGUSR1, &action, NULL);
  sigaction(SIGALRM, &action, NULL);
  sigaddset(&action.sa_mask, SIGALRM);
  sigprocmask(SIG_BLOCK, &action.sa_mask, NULL);
  run_on_least_stack(take_signals);
}

static void do_nothing(int number) {}

static void timing_out(void) {
  int pair[2];
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = do_nothing, .sa_flags = SA_RESTART}, NULL);
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0 &&
       setsockopt(pair[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){1000}, sizeof(struct timeval)) == 0);
  ualarm(2000, 2000);
  MUST(recv(pair[0], &(char){0}, 1, 0) < 0 && errno == EINTR);
  ualarm(0, 0);
  close(pair[0]);
  close(pair[1]);
}

static void waiting_for_all(void) {
  int pair[2];
  char bytes[20];
  MUST(socketpair(AF_UNIX, SOCK_STREAM, 0, pair) == 0);
  if (fork() == 0) {
    for (size_t i = 0; i < sizeof bytes; i++)
      MUST(write(pair[1], "x", 1) == 1 && usleep(100000) == 0);
    _exit(0);
  }
  fputs("idle\n", stderr);
  MUST(recv(pair[0], bytes, sizeof bytes, MSG_WAITALL) == sizeof bytes);
  wait(NULL);
}

static pthread_mutex_t lock;

static void make_lock(int protocol, int robustness) {
  pthread_mutexattr_t settings;
  MUST(pthread_mutexattr_init(&settings) == 0 && pthread_mutexattr_setprotocol(&settings, protocol) == 0 &&
       pthread_mutexattr_setrobust(&settings, robustness) == 0 && pthread_mutex_init(&lock, &settings) == 0);
}

static void *contend(void *unused) {
  for (int i = 0; i < 20; i++) {
    pthread_mutex_lock(&lock);
    mix((uint64_t)gettid());
    usleep(10);
    pthread_mutex_unlock(&lock);
  }
  return NULL;
}

static void inheriting_priority(void) {
  make_lock(PTHREAD_PRIO_INHERIT, PTHREAD_MUTEX_STALLED);
  pthread_t others[] = {start_thread(contend, NULL), start_thread(contend, NULL)};
  contend(NULL);
  pthread_join(others[0], NULL);
  pthread_join(others[1], NULL);
}

static void *end_with_lock(void *has_it) {
  pthread_mutex_lock(&lock);
  *(_Atomic bool *)has_it = true;
  usleep(1000);
  return NULL;
}

static void abandoning_a_lock(void) {
  _Atomic bool has_it = false;
  make_lock(PTHREAD_PRIO_NONE, PTHREAD_MUTEX_ROBUST);
  pthread_t thread = start_thread(end_with_lock, (void *)&has_it);
  while (!has_it)
    usleep(100);
  MUST(pthread_mutex_lock(&lock) == EOWNERDEAD && pthread_mutex_consistent(&lock) == 0 &&
       pthread_mutex_unlock(&lock) == 0);
  pthread_join(thread, NULL);
}

/* It also keeps a mapping of a file that has been emptied and deleted. */
static void growing_a_mapped_file(void) {
  static int fd;
  static size_t size = 4096;
  static char *bytes;
  if (!bytes) {
    int gone = open("gone", O_RDWR | O_CREAT, 0600);
    MUST(ftruncate(gone, 4096) == 0 && mmap(NULL, 4096, PROT_READ, MAP_SHARED, gone, 0) != MAP_FAILED &&
         ftruncate(gone, 0) == 0 && unlink("gone") == 0);
    MUST(ftruncate(fd = open("grows", O_RDWR | O_CREAT, 0600), (off_t)size) == 0);
    bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  }
  MUST(ftruncate(fd, (off_t)size + 4096) == 0 &&
       (bytes = mremap(bytes, size, size + 4096, MREMAP_MAYMOVE)) != MAP_FAILED);
  bytes[size] = (char)nanoseconds();
  mix((uint64_t)bytes[size - 4096]);
  size += 4096;
}

static void mapping_a_file_of_its_own(void) {
  static int64_t *total;
  if (!total) {
    int fd = memfd_create("own", 0);
    MUST(ftruncate(fd, 4096) == 0);
    total = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  }
  mix((uint64_t)(*total ^= nanoseconds()));
}

static volatile sig_atomic_t faults_handled;

static void count_fault(int number) {
  faults_handled++;
}

static void sending_itself_faults(void) {
  sigset_t all, pending;
  faults_handled = 0;
  signal(SIGSEGV, count_fault);
  MUST(sigfillset(&all) == 0 && pthread_sigmask(SIG_BLOCK, &all, NULL) == 0);
  MUST(raise(SIGSEGV) == 0 && sigpending(&pending) == 0 && sigismember(&pending, SIGSEGV) && !faults_handled);
  MUST(pthread_sigmask(SIG_UNBLOCK, &all, NULL) == 0);
  MUST(faults_handled == 1 && signal(SIGSEGV, SIG_IGN) == count_fault && raise(SIGSEGV) == 0);
}

const struct guest fussy_guests[] = {{"sending-itself-faults", sending_itself_faults},
                                     {"filling-its-stack", filling_its_stack},
                                     {"handling-on-another-stack", handling_on_another_stack},
                                     {"timing-out", timing_out},
                                     {"mapping-a-file-of-its-own", mapping_a_file_of_its_own},
                                     {"waiting-for-all", waiting_for_all},
                                     {"inheriting-priority", inheriting_priority},
                                     {"abandoning-a-lock", abandoning_a_lock},
                                     {"growing-a-mapped-file", growing_a_mapped_file},
                                     {0}};
