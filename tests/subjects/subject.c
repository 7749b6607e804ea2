#include "subject.h"

#include <glob.h>

#define MUCH_TOIL 200000

bool flag_exists;
static int word_count;
static char **words;

const char *word(int index) {
  return index < word_count ? words[index] : "";
}

bool word_is(int index, const char *text) {
  return strcmp(word(index), text) == 0;
}

uint64_t word_number(int index) {
  return strtoull(word(index), NULL, 10);
}

static int64_t perform_nap(tb_io *io) {
  return usleep(*(const uint64_t *)io->input);
}

void nap(uint64_t microseconds) {
  static const tb_syscall call = {.name = "nap", .perform = perform_nap};
  tb_call(&call, &(tb_io){.input = &microseconds, .input_size = sizeof microseconds});
}

static int64_t count_snapshots(tb_io *io) {
  glob_t found = {0};
  glob("rec/snapshots/*.json", 0, NULL, &found);
  bool has_start = found.gl_pathc && strtoull(strrchr(found.gl_pathv[0], '/') + 1, NULL, 10) == 1;
  bool enough = found.gl_pathc - has_start >= *(const uint64_t *)io->input;
  globfree(&found);
  usleep(enough ? 0 : 25000);
  return enough;
}

bool await_snapshots(uint64_t count) {
  static const tb_syscall call = {.name = "count_snapshots", .perform = count_snapshots};
  return tb_call(&call, &(tb_io){.input = &count, .input_size = sizeof count});
}

static int64_t perform_announce(tb_io *io) {
  FILE *file = fopen(io->input, "w");
  return file && fprintf(file, "%d\n", getpid()) > 0 && fclose(file) == 0;
}

void announce(const char *path) {
  static const tb_syscall call = {.name = "announce", .perform = perform_announce};
  tb_call(&call, &(tb_io){.input = path, .input_size = strlen(path) + 1});
}

TB_MESSAGE(toil);

static void on_chore(void *state, const void *args) {
  tb_stop();
}

static const tb_class helper_class = {.name = "helper", .methods = TB_METHODS(TB_ON(toil, on_chore))};

static void on_toil(void *state, const void *args) {
  for (int i = 0; i < 20; i++)
    *(uint64_t *)state += tb_random_below(100);
  if (++((uint64_t *)state)[1] == MUCH_TOIL)
    announce("much");
  TB_THEN(TB_ASK(tb_spawn(&helper_class, NULL), toil), toil);
}

static const tb_class busy_class = {.name = "busy", .state_size = 16, .methods = TB_METHODS(TB_ON(toil, on_toil))};

void spawn_busy_actors(int count) {
  for (int i = 0; i < count; i++)
    TB_SEND(tb_spawn_named(&busy_class, NULL, "busy%d", i), toil);
}

static void look_for_flag(void) {
  flag_exists = access("flag", F_OK) == 0;
}

/* This comes before the recording starts. */
static void (*const before_all)(void) __attribute__((used, section(".preinit_array"))) = look_for_flag;

int main(int argc, char **argv) {
  static const struct {
    const char *name;
    int (*main)(void);
  } subjects[] = {{"random", random_main},         {"race", race_main},         {"crash", crash_main},
                  {"unrecorded", unrecorded_main}, {"crowd", crowd_main},       {"stream", stream_main},
                  {"service", service_main},       {"oddities", oddities_main}, {"world", world_main},
                  {"mystery", mystery_main},       {"epochs", epochs_main},     {"tangle", tangle_main},
                  {"runners", runners_main},       {"handles", handles_main},   {"vectors", vectors_main},
                  {"shelf", shelf_main},           {"fragile", fragile_main},   {"purses", purses_main},
                  {"filing", filing_main},         {"errands", errands_main},   {"swarm", swarm_main}};
  word_count = argc - 2;
  words = argv + 2;
  for (size_t i = 0; argc > 1 && i < sizeof subjects / sizeof *subjects; i++)
    if (strcmp(argv[1], subjects[i].name) == 0)
      return subjects[i].main();
  fputs("no such subject\n", stderr);
  return 9;
}
