/* Runs the workers, the safepoints and the recorder's drain as threads of one process, so that ThreadSanitizer sees
 * both sides of the buffers; then reads the trace back. */
#include "tests/support/support.h"

#include "core/run/runtime.h"
#include "core/run/worker_loop.h"
#include "core/sched/parking.h"
#include "core/sched/scheduler.h"
#include "replay/state/merge.h"
#include "tests/support/sink.h"
#include "tracer/program/tracing.h"
#include "tracer/recorder/buffers_file.h"
#include "tracer/recorder/drain.h"

#include <fcntl.h>
#include <sys/socket.h>

#define WORKERS 4
#define PAIRS 3
#define BURST 100
#define CUTS 20
#define BURSTS_MIN 3000

/* The players go on until there have been enough cuts, however the threads are scheduled. */
static atomic_bool enough;
static _Atomic uint64_t bursts;

TB_MESSAGE(burst, (tb_ref, peer));
TB_MESSAGE(drop, (tb_ref, back));

static void on_burst(void *state, const void *args) {
  const struct burst *burst = args;
  tb_now();
  atomic_fetch_add(&bursts, 1);
  for (int i = 1; i <= BURST; i++)
    TB_SEND(burst->peer, drop, i == BURST ? tb_self() : (tb_ref){0});
}

static void on_drop(void *state, const void *args) {
  const struct drop *drop = args;
  if (tb_id(drop->back) && !atomic_load(&enough))
    TB_SEND(drop->back, burst, tb_self());
}

static const tb_class player;

static void on_start(void *state, const void *args) {
  for (int i = 0; i < PAIRS; i++) {
    tb_ref sender = tb_spawn(&player, NULL);
    TB_SEND(sender, burst, tb_spawn(&player, NULL));
  }
}

static const tb_class player = {
    .name = "player", .methods = TB_METHODS(TB_ON(tb_start, on_start), TB_ON(burst, on_burst), TB_ON(drop, on_drop))};

static struct drain drain;

static void *cut_once(void *unused) {
  if (tb__safepoint_begin(100 * SECOND)) {
    tb__tracing_cut();
    tb__safepoint_end();
  }
  return NULL;
}

static void drain_until_done(void) {
  for (unsigned round = 0; atomic_load(&drain.buffers->request) != REQUEST_END; round++) {
    atomic_store(&enough, drain.cuts >= CUTS && atomic_load(&bursts) >= BURSTS_MIN);
    pthread_t cutter;
    bool cut = round % 5 == 0 && drain_turns_begun(&drain) >= drain.encoder.first_turn;
    if (cut)
      pthread_create(&cutter, NULL, cut_once, NULL);
    do {
      drain_tick(&drain);
      tb__sleep(MILLISECOND / 10);
    } while (cut && pthread_tryjoin_np(cutter, NULL) != 0);
    drain_empty(&drain);
  }
}

static void record(void) {
  int sockets[2];
  assert_int_equal(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, sockets), 0);
  int buffers_fd;
  assert_int_equal(buffers_file_make(&buffers_fd), STATUS_OK);
  assert_int_equal(drain_open(&drain, buffers_fd), STATUS_OK);
  drain_start(&drain, file_sink(), RECORDING_FORMAT);
  tb__note_send(sockets[0], NOTE_WELCOME, 1, 0, NULL, 0);
  tb__tracing_connect(sockets[1], fcntl(drain.buffers_fd, F_DUPFD, 0));
  tb__tracing.buffers = drain.buffers; /* one address for both sides */

  assert_int_equal(tb__runtime_open(&player, NULL, NULL, WORKERS), STATUS_OK);
  tb__scheduler_start(tb__tracing_begin(), true);
  tb__solo.is_possible = false; /* only a replay can tell whose turn a foreseen one is: see test_foresight.c */
  tb__safepoint_end();
  drain_until_done();
  tb__scheduler_join();
  tb__tracing_end();
  tb__runtime_close(false);
  drain_finish(&drain);
  assert_int_equal(drain.buffers->loss, LOSS_NONE);
  tb__tracing.buffers = NULL;
}

static void the_merged_trace_is_a_valid_schedule_across_cuts(void **state) {
  record();
  uint64_t turns = 1 + atomic_load(&bursts) * (BURST + 1);
  uint64_t waiting[2 + 2 * PAIRS] = {[1] = 1};
  drain_close(&drain);

  struct merge merge;
  assert_int_equal(tb__merge_open(&merge, AT_FDCWD, 1), STATUS_OK);
  for (uint64_t turn = 0; turn < turns; turn++) {
    struct recorded_turn recorded;
    struct entry step;
    assert_int_equal(tb__merge_next(&merge, &recorded), STATUS_OK);
    assert_in_range(recorded.actor, 1, COUNT(waiting) - 1);
    assert_true(waiting[recorded.actor]-- > 0); /* its message has been sent */
    do
      assert_int_equal(tb__merge_step(&merge, &step), STATUS_OK);
    while (step.kind != ENTRY_SENT);
    for (uint64_t i = 0; i < step.count; i++)
      waiting[recorded.actor == 1 ? 2 + 2 * i : recorded.actor ^ 1]++;
  }
  assert_memory_equal(waiting, (uint64_t[COUNT(waiting)]){0}, sizeof waiting);
  assert_int_equal(tb__merge_next(&merge, &(struct recorded_turn){0}), STATUS_DAMAGED);
  tb__merge_close(&merge);
}

int main(void) {
  const struct CMUnitTest tests[] = {TEST(the_merged_trace_is_a_valid_schedule_across_cuts)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
