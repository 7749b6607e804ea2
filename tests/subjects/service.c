/* service [KIND]: writes its id to the file "pid", and ticks until the file "stop" exists. It then writes "done", and
 * fails if it has ever seen a child process.
 *
 * busy: other actors fill the trace.             loud: after SIGUSR1 it floods the trace, and then writes "much".
 * slow: each tick takes 30 ms.                   sluggish: two actors tick out of step, 200 ms each.
 * tied: it has much that CRIU cannot dump.       frank: its output is not buffered.
 * heavy: it rewrites 8 MiB in every 8 ticks.     patchy: it rewrites three of every four of those pages.
 * idle: it asks for a snapshot, and waits.       adopts: it is a subreaper.
 * gushing: while the file "gush" exists, each tick adds 32 KiB to the trace, and to its first 2 MiB of memory.
 *   A tick that finds the file "gulp" removes it, and adds 1 MiB.
 * mapping: it maps the file "data", of 24 MiB, and rewrites a page in each tick. Once "hush" exists, it writes "much",
 *   and prints from the mapping instead.
 * guarded: it has guard pages, and touches one in place of stopping.
 * humble: main becomes the user nobody.          probing: after the run, it tries the heap's end and a clock.
 * deep: after the run, it uses 24 MiB of stack.  late: it waits for the file "go", and then becomes a daemon. */
#include "../support/random.h"
#include "subject.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <turnback/io.h>

#define HEAP_WORDS ((size_t)1 << 20)
#define PAGE_WORDS 512
#define FLOOD_MEBIBYTES 80
#define GUSH_WORDS 4096
#define GUSHES_A_GULP 32
#define DATA_WORDS (3 * HEAP_WORDS)
#define VAST_BYTES ((size_t)256 << 30)
#define NOBODY 65534
#define ADVICE_GUARD_INSTALL 102

TB_MESSAGE(tick);

static volatile sig_atomic_t child_signals, flood_wanted;
static uint64_t heap[HEAP_WORDS];

static void on_user_signal(int number) {
  flood_wanted = 1;
}

static void scribble(size_t from, size_t count, uint64_t seed, bool all) {
  for (size_t i = from; i < from + count; i++)
    if (all || i / PAGE_WORDS % 4)
      heap[i] = scramble(seed * HEAP_WORDS + i);
}

static int64_t take_flood_wish(tb_io *io) {
  bool wanted = flood_wanted;
  if (wanted)
    flood_wanted = 0;
  return wanted;
}

static int64_t make_noise(tb_io *io) {
  scribble(0, io->output_size / sizeof *heap, (uint64_t)clock(), true);
  return 0;
}

static void flood_if_wanted(void) {
  if (!tb_call(&(tb_syscall){.name = "take_flood_wish", .perform = take_flood_wish}, NULL))
    return;
  for (int i = 0; i < FLOOD_MEBIBYTES; i++)
    tb_call(&(tb_syscall){.name = "make_noise", .perform = make_noise},
            &(tb_io){.output = heap, .output_size = 1 << 20});
  announce("much");
}

static int64_t count_gushes(tb_io *io) {
  return remove("gulp") == 0 ? GUSHES_A_GULP : access("gush", F_OK) == 0;
}

static void gush_if_wanted(uint64_t ticks) {
  int64_t gushes = tb_call(&(tb_syscall){.name = "count_gushes", .perform = count_gushes}, NULL);
  for (int64_t i = 0; i < gushes; i++)
    tb_random(heap + (ticks + (uint64_t)i) % 64 * GUSH_WORDS, GUSH_WORDS * sizeof *heap);
}

static const uint64_t *data;
static int data_fd;
static volatile char *guard_page;

static int64_t map_data(tb_io *io) {
  data_fd = open("data", O_RDWR | O_CREAT, 0600);
  for (size_t i = 0; i < DATA_WORDS / HEAP_WORDS; i++) {
    scribble(0, HEAP_WORDS, i, true);
    if (write(data_fd, heap, sizeof heap) != sizeof heap)
      abort();
  }
  memset(heap, 0, sizeof heap);
  return (data = mmap(NULL, DATA_WORDS * sizeof *data, PROT_READ, MAP_SHARED, data_fd, 0)) == MAP_FAILED;
}

static int64_t change_data(tb_io *io) {
  static uint64_t changes;
  changes++;
  return access("hush", F_OK) == 0 || pwrite(data_fd, &changes, sizeof changes, (off_t)(changes % 64 * 4096)) < 0;
}

static void use_data(uint64_t ticks) {
  if (!tb_call(&(tb_syscall){.name = "change_data", .perform = change_data}, NULL))
    return;
  announce("much");
  printf("data %" PRIx64 " %" PRIx64 "\n", data[ticks % 64 * PAGE_WORDS], data[scramble(ticks) % DATA_WORDS]);
}

static char *guard(char *page) {
  if (madvise(page, 4096, ADVICE_GUARD_INSTALL) != 0)
    mprotect(page, 4096, PROT_NONE);
  return page;
}

/* One lies between pages that are in use, and one alone in a vast mapping. */
static void make_guard_pages(void) {
  char *pages = mmap(NULL, VAST_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  memset(pages, 1, (size_t)3 * 4096);
  guard(pages + 4096);
  guard_page = guard(pages + VAST_BYTES / 2);
}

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
  uint64_t ticks = ++*(uint64_t *)state, sum = 0;
  if (word_is(0, "heavy") || word_is(0, "patchy")) {
    for (size_t i = 0; i < HEAP_WORDS; i += PAGE_WORDS)
      sum += heap[i];
    printf("heap %" PRIx64 "\n", sum);
    scribble(ticks % 8 * (HEAP_WORDS / 8), HEAP_WORDS / 8, ticks, word_is(0, "heavy"));
  }
  if (word_is(0, "loud"))
    flood_if_wanted();
  if (word_is(0, "gushing"))
    gush_if_wanted(ticks);
  if (word_is(0, "mapping"))
    use_data(ticks);
  printf("tick %" PRIu64 "\n", ticks);
  int64_t news = tb_call(&call, NULL);
  if (!news) {
    TB_SEND(tb_self(), tick);
    return;
  }
  if (guard_page)
    *guard_page = 1;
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
  if (word_is(0, "mapping") && tb_call(&(tb_syscall){.name = "map_data", .perform = map_data}, NULL))
    abort();
  if (word_is(0, "guarded"))
    make_guard_pages();
  if (word_is(0, "sluggish"))
    TB_SEND(tb_spawn(&laggard, NULL), lag);
  if (word_is(0, "heavy") || word_is(0, "patchy"))
    scribble(0, HEAP_WORDS, 0, true);
  announce("pid");
  if (!word_is(0, "idle")) {
    TB_SEND(tb_self(), tick);
    return;
  }
  tb_snapshot();
  TB_THEN(tb_after(TB_SECOND * 600, NULL), tick);
}

static void inspect(const void *state, tb_inspector *out) {
  tb_show_uint(out, "ticks", *(const uint64_t *)state);
}

static const tb_class service = {.name = "service",
                                 .state_size = sizeof(uint64_t),
                                 .methods = TB_METHODS(TB_ON(tb_start, on_start), TB_ON(tick, on_tick)),
                                 .inspect = inspect};

/* The C library's own clock_gettime goes by its pointer into the vDSO, and sbrk by its note of where the heap ends. */
static void probe_heap_and_clock(void) {
  int (*read_clock)(clockid_t, struct timespec *) = dlsym(dlopen("libc.so.6", RTLD_NOW), "clock_gettime");
  struct timespec first = {0}, later = {0};
  char *end = sbrk(0), *more = sbrk(1 << 20);
  if (more == end)
    memset(more, 1, 1 << 20);
  for (read_clock(CLOCK_MONOTONIC, &first); read_clock(CLOCK_MONOTONIC, &later) == 0 && later.tv_nsec == first.tv_nsec;)
    continue;
  puts(more == end && later.tv_sec >= first.tv_sec ? "the heap grows, and the clock runs" : "something is amiss");
}

static __attribute__((noinline)) void use_much_stack(void) {
  volatile char bytes[24 << 20];
  for (size_t at = sizeof bytes; at; at -= 4096)
    bytes[at - 1] = 1;
}

int service_main(void) {
  signal(SIGCHLD, on_child);
  signal(SIGUSR1, on_user_signal);
  if (word_is(0, "frank"))
    setvbuf(stdout, NULL, _IOLBF, 0);
  if (word_is(0, "adopts"))
    prctl(PR_SET_CHILD_SUBREAPER, 1);
  if (word_is(0, "humble") && (setgid(NOBODY) != 0 || setuid(NOBODY) != 0))
    return 1;
  while (word_is(0, "late") && access("go", F_OK) != 0)
    usleep(1000);
  if (word_is(0, "late") && daemon(true, true) != 0)
    return 1;
  alarm(600); /* in case its test fails, and never stops it */
  int code = tb_run(&service, NULL, NULL);
  if (word_is(0, "probing"))
    probe_heap_and_clock();
  if (word_is(0, "deep"))
    use_much_stack();
  puts("after the run");
  return code;
}
