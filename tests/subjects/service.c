/* service [busy | slow | sluggish | tied]: writes its id to the file "pid", and ticks until the file "stop" exists. It
 * then writes "done", and fails if it has ever seen a child process.
 *
 * busy: other actors fill the trace. slow: each tick takes 30 ms. sluggish: two actors tick out of step, 200 ms each.
 * tied: it has much that CRIU cannot dump. */
#include "subject.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>

TB_MESSAGE(tick);

static volatile sig_atomic_t child_signals;

static void on_child(int number) {
  child_signals = 1;
}

static int64_t look_around(tb_io *io) {
  bool saw_child = child_signals || waitpid(-1, NULL, WNOHANG) != -1 || errno != ECHILD;
  return saw_child ? 2 : access("stop", F_OK) == 0;
}

static void on_tick(void *state, const void *args) {
  static const tb_syscall call = {.name = "look_around", .perform = look_around};
  nap(word_is(0, "slow") ? 30000 : word_is(0, "sluggish") ? 200000 : 1000);
  printf("tick %" PRIu64 "\n", ++*(uint64_t *)state);
  int64_t news = tb_call(&call, NULL);
  if (!news) {
    TB_SEND(tb_self(), tick);
    return;
  }
  announce("done");
  tb_exit(news == 2);
}

static void *allocate_for_ever(void *unused) {
  for (;; usleep(10)) {
    void *volatile block = malloc(4096);
    free(block);
  }
  return NULL;
}

static int64_t tie_to_the_world(tb_io *io) {
  int ends[2];
  pthread_t thread;
  FILE *log = fopen("log", "w");
  return !log || fputs("written once\n", log) < 0 || pipe(ends) || socketpair(AF_UNIX, SOCK_STREAM, 0, ends) ||
         epoll_create1(0) < 0 || pthread_create(&thread, NULL, allocate_for_ever, NULL) ||
         mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0) == MAP_FAILED;
}

TB_MESSAGE(lag);

static void on_lag(void *state, const void *args) {
  nap(100000);
  TB_SEND(tb_self(), tick);
}

static const tb_class laggard = {
    .name = "laggard", .state_size = sizeof(uint64_t), .methods = TB_METHODS(TB_ON(lag, on_lag), TB_ON(tick, on_tick))};

static void on_start(void *state, const void *args) {
  static const tb_syscall call = {.name = "tie_to_the_world", .perform = tie_to_the_world};
  if (word_is(0, "busy"))
    spawn_busy_actors(4);
  if (word_is(0, "tied") && tb_call(&call, NULL))
    abort();
  if (word_is(0, "sluggish"))
    TB_SEND(tb_spawn(&laggard, NULL), lag);
  announce("pid");
  TB_SEND(tb_self(), tick);
}

static void inspect(const void *state, tb_inspector *out) {
  tb_show_uint(out, "ticks", *(const uint64_t *)state);
}

static const tb_class service = {.name = "service",
                                 .state_size = sizeof(uint64_t),
                                 .methods = TB_METHODS(TB_ON(tb_start, on_start), TB_ON(tick, on_tick)),
                                 .inspect = inspect};

int service_main(void) {
  signal(SIGCHLD, on_child);
  alarm(600); /* in case its test fails, and never stops it */
  int code = tb_run(&service, NULL, NULL);
  puts("after the run");
  return code;
}
