/* Guests that read the processor's counter, or depend on the signal that its trap raises. */
#include "guest.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <x86intrin.h>

static void block(int how) {
  sigset_t all;
  sigfillset(&all);
  MUST(pthread_sigmask(how, &all, NULL) == 0);
}

static void *count_with_signals_blocked(void *unused) {
  block(SIG_BLOCK);
  for (uint64_t i = 0, last = 0, now; i < 20; i++, last = now) {
    MUST((now = i % 2 ? __rdtsc() : __rdtscp(&(unsigned){0})) > last);
    mix(now);
  }
  return unused;
}

static void start_children(void) {
  int status = -1;
  pid_t child = fork();
  if (!child)
    _exit(!__rdtsc());
  MUST(waitpid(child, &status, 0) == child && status == 0 && system("true") == 0); /* NOLINT(cert-env33-c) */
}

static void counting_cycles(void) {
  int setting = 0;
  pthread_t thread = start_thread(count_with_signals_blocked, NULL);
  mix(__rdtsc());
  start_children();
  MUST(prctl(PR_GET_TSC, &setting) == 0 && setting == PR_TSC_ENABLE && pthread_join(thread, NULL) == 0);
}

static void counting_cycles_late(void) {
  for (int i = 0; i < 60000; i++)
    nanoseconds();
  mix(__rdtsc());
}

static void counting_all_the_time(void) {
  for (int i = 0; i < 100000; i++)
    mix(__rdtsc());
}

static void telling_the_count(void) {
  printf("%llu\n", __rdtsc());
}

static void counting_then_crashing(void) {
  static int *volatile nowhere;
  uint64_t first = __rdtsc();          /* reads the counter */
  *nowhere = (int)(__rdtsc() - first); /* NOLINT(clang-analyzer-core.NullDereference): crashes */
}

/* ---- The end of the recording finds threads that wait, and one that spins. ---- */

static _Atomic bool has_filter;

static void *count_after_filter(void *sleeps) {
  block(SIG_BLOCK);
  while (!has_filter)
    MUST(!sleeps || usleep(20000) == 0);
  mix(__rdtsc());
  start_children();
  return NULL;
}

static void counting_across_a_filter(void) {
  struct sock_filter rules[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_prctl, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS), BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
  mix(__rdtsc());
  pthread_t threads[] = {start_thread(count_after_filter, "sleeps"), start_thread(count_after_filter, NULL)};
  usleep(10000);
  MUST(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
       syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &(struct sock_fprog){4, rules}) == 0);
  has_filter = true;
  count_after_filter(NULL);
  MUST(pthread_join(threads[0], NULL) == 0 && pthread_join(threads[1], NULL) == 0);
}

/* ---- SIGSEGV ---- */

static volatile sig_atomic_t handled;

static void note_signal(int number) {
  handled++;
}

static void sending_itself_faults(void) {
  sigset_t pending;
  handled = 0;
  signal(SIGSEGV, note_signal);
  block(SIG_BLOCK);
  MUST(raise(SIGSEGV) == 0 && sigpending(&pending) == 0 && sigismember(&pending, SIGSEGV) && !handled);
  block(SIG_UNBLOCK);
  MUST(handled == 1 && signal(SIGSEGV, SIG_IGN) == note_signal && raise(SIGSEGV) == 0);
  mix(__rdtsc());
}

static void crashing_with_faults_blocked(void) {
  signal(SIGSEGV, _exit);
  block(SIG_BLOCK);
  counting_then_crashing();
}

const struct guest counting_guests[] = {{"counting-cycles", counting_cycles},
                                        {"counting-cycles-late", counting_cycles_late},
                                        {"counting-all-the-time", counting_all_the_time},
                                        {"telling-the-count", telling_the_count},
                                        {"counting-then-crashing", counting_then_crashing},
                                        {"counting-across-a-filter", counting_across_a_filter},
                                        {"sending-itself-faults", sending_itself_faults},
                                        {"crashing-with-faults-blocked", crashing_with_faults_blocked},
                                        {0}};
