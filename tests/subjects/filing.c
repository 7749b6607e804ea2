/* `subject filing NAME [rarely]`: does one chore with the files that test_copy.c has laid out, and aborts if anything
 * comes out wrong. With "rarely", it does so only if two messages come in another order than one worker gives them. */
#include "subject.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <turnback/io.h>

TB_MESSAGE(go, (tb_ref, to), (int, number));
TB_MESSAGE(came, (int, number));

static char *mapped_early;

static bool holds(const char *path, const char *text) {
  char bytes[16] = "";
  int fd = open(path, O_RDONLY);
  return read(fd, bytes, sizeof bytes - 1) >= 0 && strcmp(bytes, text) == 0;
}

static void store_through_a_mapping(void) {
  int fd = open("d/a", O_RDWR);
  char *bytes = mmap(NULL, 5, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  MUST(bytes != MAP_FAILED);
  bytes[0] = 'c';
  MUST(holds("d/a", "cello"));
  bytes[4] = 's';
  MUST(munmap(bytes, 5) == 0 && holds("d/a", "cells"));
  mapped_early[4] = 'y';
  MUST(holds("d/b", "worly"));
}

static void copy_in_the_kernel(void) {
  int from = open("d/a", O_RDONLY), to = open("d/copy", O_WRONLY | O_CREAT | O_TRUNC, 0600);
  off_t offset = 1;
  MUST(copy_file_range(from, NULL, to, NULL, 2, 0) == 2 && sendfile(to, from, NULL, 99) == 3);
  MUST(sendfile(to, from, &offset, 2) == 2 && offset == 3 && holds("d/copy", "helloel"));
}

static void miss_a_folder(void) {
  MUST(!fopen("missing/out", "w") && errno == ENOENT && !tb_file_write("missing/other", "x", 1) && errno == ENOENT);
}

static void write_through_links(void) {
  MUST(tb_file_append("d/a", "!", 1) && holds("d/soft", "hello!") && holds("d/hard", "hello!"));
  MUST(unlink("d/soft") == 0 && holds("d/a", "hello!"));
}

static void rename_into_place(void) {
  char name[] = "d/newXXXXXX.tmp", folder[] = "d/XXXXXX", short_one[] = "d/XXXXX";
  int fd = mkstemps(name, 4);
  MUST(write(fd, "new", 3) == 3 && !strstr(name, "XXXXXX") && rename(name, "d/a") == 0 && holds("d/a", "new"));
  MUST(mkdtemp(folder) == folder && rmdir(folder) == 0 && mkstemp(short_one) == -1 && errno == EINVAL);
}

static void list_a_folder(void) {
  MUST(tb_file_write("d/c", "", 0) && unlink("d/hard") == 0);
  const char *const *names = tb_file_list("d");
  MUST(names && !strcmp(names[0], "a") && !strcmp(names[2], "c") && !strcmp(names[3], "soft") && !names[4]);
  MUST(!tb_file_list("missing") && errno == ENOENT);
}

static const struct {
  const char *name;
  void (*work)(void);
} chores[] = {{"map", store_through_a_mapping}, {"copy", copy_in_the_kernel},     {"miss", miss_a_folder},
              {"link", write_through_links},    {"temporary", rename_into_place}, {"list", list_a_folder}};

static void on_go(void *unused, const struct go *go) {
  TB_SEND(go->to, came, go->number);
}

TB_HANDLERS(peer_handlers, void, (go, on_go));
static const tb_class peer_class = {.name = "peer", TB_HANDLED_BY(peer_handlers)};

static void on_start(int *count, const struct tb_start *message) {
  MUST(holds("d/a", "hello") && holds("d/soft", "hello") && holds("d/hard", "hello") && tb_file_list("d"));
  MUST(!fopen("missing/first", "w"));
  for (int number = 0; number < 2; number++)
    TB_SEND(tb_spawn(&peer_class, NULL), go, tb_self(), number);
}

static void on_came(int *count, const struct came *came) {
  if ((*count)++ || (word_is(1, "rarely") && !came->number))
    return;
  for (size_t i = 0; i < sizeof chores / sizeof *chores; i++)
    if (word_is(0, chores[i].name))
      chores[i].work();
  puts("done");
}

TB_HANDLERS(keeper_handlers, int, (tb_start, on_start), (came, on_came));
static const tb_class keeper_class = {.name = "keeper", TB_HANDLED_BY(keeper_handlers)};

int filing_main(void) {
  mapped_early = mmap(NULL, 5, PROT_READ | PROT_WRITE, MAP_SHARED, open("d/b", O_RDWR), 0);
  MUST(mapped_early != MAP_FAILED);
  return tb_run(&keeper_class, NULL, NULL);
}
