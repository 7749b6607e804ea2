/* Two writers take turns at a file, by leases. If one expires in the middle of a write, the halves get mixed up. */
#include "races.h"

TB_MESSAGE(acquire);
TB_MESSAGE(lease, (int, number));
TB_MESSAGE(release, (int, number));
TB_MESSAGE(write_half, (int, lease), (int, half));
TB_MESSAGE(save);
TB_MESSAGE(granted);
TB_MESSAGE(half_written, (int, lease), (int, half));

struct keeper {
  int number;
  bool held;
  tb_ref timer;
  tb_resolver waiting;
};

static void grant(struct keeper *keeper, tb_resolver to) {
  keeper->held = TB_RESOLVE(to, lease, keeper->number + 1);
  if (keeper->held)
    TB_THEN(tb_after(10 * TB_SECOND, &keeper->timer), release, ++keeper->number);
}

static void on_acquire(void *state, const void *args) {
  struct keeper *keeper = state;
  if (keeper->held)
    keeper->waiting = tb_defer();
  else
    grant(keeper, tb_defer());
}

static void on_release(void *state, const void *args) {
  struct keeper *keeper = state;
  if (!keeper->held || ((const struct release *)args)->number != keeper->number)
    return;
  tb_close(keeper->timer);
  grant(keeper, keeper->waiting);
}

static const tb_class keeper_class = {"keeper", sizeof(struct keeper),
                                      TB_METHODS(TB_ON(acquire, on_acquire), TB_ON(release, on_release))};

struct file {
  int newest, halves[2]; /* leases */
  bool closed;
};

/* The fix is a fence: the file refuses a lease that is older than one it has seen. */
static void on_write(void *state, const void *args) {
  struct file *file = state;
  const struct write_half *write = args;
  if (fixed && write->lease < file->newest)
    return;
  file->newest = file->halves[write->half] = write->lease;
  file->closed = write->half == 1;
}

static const char *check(const void *state) {
  const struct file *file = state;
  return file->closed && file->halves[0] != file->halves[1] ? "its halves are from two writers" : NULL;
}

static const tb_class file_class = {"file", sizeof(struct file), TB_METHODS(TB_ON(write_half, on_write)),
                                    .check = check};

struct writer {
  tb_ref keeper, file;
};

static void write_one_half(const struct writer *writer, int lease, int half) {
  TB_THEN(TB_ASK(writer->file, write_half, lease, half), half_written, lease, half);
}

static void on_save(void *state, const void *args) {
  TB_THEN(TB_ASK(((struct writer *)state)->keeper, acquire), granted);
}

static void on_granted(void *state, const void *args) {
  write_one_half(state, TB_RESULT(lease)->number, 0);
}

static void on_half_written(void *state, const void *args) {
  const struct half_written *written = args;
  if (written->half == 0)
    write_one_half(state, written->lease, 1);
  else
    TB_SEND(((struct writer *)state)->keeper, release, written->lease);
}

static const tb_class writer_class = {
    "writer", sizeof(struct writer),
    TB_METHODS(TB_ON(save, on_save), TB_ON(granted, on_granted), TB_ON(half_written, on_half_written))};

static void on_start(void *state, const void *args) {
  struct writer writer = {tb_spawn(&keeper_class, NULL), tb_spawn(&file_class, NULL)};
  for (int i = 0; i < 2; i++)
    TB_SEND(tb_spawn_named(&writer_class, &writer, "writer%d", i), save);
}

const tb_class expired_lease = {"office", 0, TB_METHODS(TB_ON(tb_start, on_start))};
