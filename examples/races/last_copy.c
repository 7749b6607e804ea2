/* A block has four copies. At each disk an agent pins the copy, and a collector frees it unless it is pinned. Three may
 * be lost without harm, so this takes four reorderings: the collector must come first at every disk. */
#include "races.h"

#define DISKS 4

TB_MESSAGE(pin);
TB_MESSAGE(collect);
TB_MESSAGE(pinned, (bool, in_time));
TB_MESSAGE(visit, (tb_ref, disk));
TB_MESSAGE(go_ahead, (tb_ref, disk));

struct disk {
  tb_ref catalogue;
  bool is_pinned, is_freed;
};

static void on_pin(void *state, const void *args) {
  struct disk *disk = state;
  disk->is_pinned = true;
  TB_SEND(disk->catalogue, pinned, !disk->is_freed);
}

static void on_collect(void *state, const void *args) {
  struct disk *disk = state;
  disk->is_freed = !disk->is_pinned;
}

static const tb_class disk_class = {"disk", sizeof(struct disk),
                                    TB_METHODS(TB_ON(pin, on_pin), TB_ON(collect, on_collect))};

static void pin_copy(void *state, const void *args) {
  tb_forward(TB_ASK(((const struct visit *)args)->disk, pin));
}

static const tb_class agent_class = {"agent", 0, TB_METHODS(TB_ON(visit, pin_copy))};

static void on_visit(void *state, const void *args) {
  tb_then(chore(1), &go_ahead_message, args);
}

static void on_go_ahead(void *state, const void *args) {
  TB_SEND(((const struct go_ahead *)args)->disk, collect);
}

static const tb_class collector_class = {"collector", 0,
                                         TB_METHODS(TB_ON(visit, on_visit), TB_ON(go_ahead, on_go_ahead))};

static void start_collector(void *state, const void *args) {
  tb_send(tb_spawn(&collector_class, NULL), &visit_message, args);
}

static void on_start(void *state, const void *args) {
  for (int i = 0; i < DISKS; i++) {
    tb_ref disk = tb_spawn_named(&disk_class, &(struct disk){tb_self()}, "disk%d", i);
    tb_promise *done = TB_ASK(tb_spawn(&agent_class, NULL), visit, disk);
    if (fixed)
      TB_THEN(done, visit, disk);
    else
      start_collector(state, &(struct visit){disk});
  }
}

static void on_pinned(void *lost, const void *args) {
  *(int *)lost += !((const struct pinned *)args)->in_time;
}

static const char *check(const void *lost) {
  return *(const int *)lost == DISKS ? "every copy of the block is gone" : NULL;
}

const tb_class last_copy = {
    "catalogue", sizeof(int),
    TB_METHODS(TB_ON(tb_start, on_start), TB_ON(visit, start_collector), TB_ON(pinned, on_pinned)), .check = check};
