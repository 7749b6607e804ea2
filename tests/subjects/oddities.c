/* oddities [show | bad-inspect | large | fork | twice | close]: things that programs rarely do. */
#include "subject.h"

#include <math.h>
#include <sys/wait.h>

#define LARGE_BYTES ((size_t)9 << 20) /* several times the ring */

TB_MESSAGE(sample, (int8_t, small), (uint16_t, wide), (float, real), (bool, flag), (char[4], text), (tb_ref, ref),
           (tb_blob *, blob), (tb_promise *[2], promises), (uint8_t[3], bytes));

static void ignore(void *state, const void *args) {}

static void inspect(const void *state, tb_inspector *out) {
  if (word_is(0, "bad-inspect"))
    abort();
  tb_show_int(out, "least", INT64_MIN);
  tb_show_uint(out, "most", UINT64_MAX);
  tb_show_double(out, "half", 0.5);
  tb_show_double(out, "nan", NAN);
  tb_show_text(out, "text", "\"quoted\"\n\033[31m\xff");
  tb_show_text(out, "none", NULL);
  tb_show_bool(out, "twice", true);
  tb_show_bool(out, "twice", false);
  tb_show_end(out);
  tb_show_object(out, "nested");
  tb_show_list(out, "left open");
  tb_show_ref(out, NULL, *(const tb_ref *)state);
}

static const tb_class odd_class = {
    .name = "odd", .state_size = sizeof(tb_ref), .methods = TB_METHODS(TB_ON(sample, ignore)), .inspect = inspect};

static void show(void) {
  tb_ref self = tb_self(), named = tb_spawn_named(&odd_class, &self, "a:b \033[2J\xc2\x9b\xfe");
  TB_SEND(named, sample, -3, 65535, 1.5F, true, {'f', 'u', 'l', 'l'}, self, tb_blob_new("abc", 3),
          {TB_ASK(tb_spawn(&odd_class, NULL), sample)}, {1, 2, 255});
  tb_spawn(&odd_class, NULL);
}

static void read_much(void) {
  uint8_t *bytes = malloc(LARGE_BYTES);
  uint64_t digest = 0;
  tb_random(bytes, LARGE_BYTES);
  for (size_t i = 0; i < LARGE_BYTES; i++)
    digest = digest * 31 + bytes[i];
  printf("%" PRIx64 "\n", digest);
  free(bytes);
}

static int64_t run_child(tb_io *io) {
  int status = -1;
  if (fork() == 0)
    exit(getenv("TURNBACK_MODE") ? 1 : 5);
  wait(&status);
  return WEXITSTATUS(status);
}

static void on_start(void *state, const void *args) {
  static const tb_syscall call = {.name = "run_child", .perform = run_child};
  if (word_is(0, "show") || word_is(0, "bad-inspect"))
    show();
  else if (word_is(0, "large"))
    read_much();
  else if (word_is(0, "fork"))
    printf("child %d\n", (int)tb_call(&call, NULL));
  else
    puts("ran");
}

static const tb_class starter = {.name = "starter", .methods = TB_METHODS(TB_ON(tb_start, on_start))};

int oddities_main(void) {
  if (word_is(0, "close"))
    closefrom(3);
  if (word_is(0, "twice"))
    tb_run(&starter, NULL, NULL);
  return tb_run(&starter, NULL, NULL);
}
