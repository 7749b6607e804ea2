/* race (paper | design) (0 | 1): the two promise races. It prints the order in which the target gets M1 and M2.
 *
 * Each race has two parties. The argument says which is held up until the other has acted; only the outside call that
 * holds it up reads that, so a replay has nothing but the trace to go by. The party that is held up begins its turn
 * first, so the serial order is the opposite of the order in which the two took effect. Needs two workers. */
#include "subject.h"

#include <stdatomic.h>

#define HOPS 20

TB_MESSAGE(note, (int, number));
TB_MESSAGE(act, (int, party), (int, hops), (tb_ref, target), (tb_resolver[2], resolvers), (tb_promise *[2], promises));
TB_MESSAGE(acted);

static atomic_bool first_has_acted;

static int64_t hold_up(tb_io *io) {
  bool late = *(const int *)io->input == (int)word_number(1);
  while (late && !atomic_load(&first_has_acted))
    usleep(100);
  return late;
}

static void on_act(void *state, const void *args) {
  static const tb_syscall call = {.name = "hold_up", .perform = hold_up};
  struct act act = *(const struct act *)args;
  bool late = tb_call(&call, &(tb_io){.input = &act.party, .input_size = sizeof act.party});
  if (!late && act.hops++ < HOPS) { /* to raise its stamp */
    tb_send(tb_self(), &act_message, &act);
    return;
  }
  for (int i = 0; i < 2; i++) {
    TB_RESOLVE(act.resolvers[i], tb_target, act.target);
    if (act.promises[i])
      TB_PIPE_SEND(act.promises[i], note, i + 1);
  }
  TB_SEND(tb_self(), acted);
}

static void on_acted(void *state, const void *args) {
  atomic_store(&first_has_acted, true);
}

static void on_note(void *state, const void *args) {
  printf("M%d\n", ((const struct note *)args)->number);
}

static const tb_class party_class = {
    .name = "party", .methods = TB_METHODS(TB_ON(act, on_act), TB_ON(acted, on_acted), TB_ON(note, on_note))};

static void on_start(void *state, const void *args) {
  tb_resolver r1, r2;
  tb_promise *p1 = tb_promise_new(&r1), *p2 = tb_promise_new(&r2);
  tb_ref target = tb_spawn_named(&party_class, NULL, "target");
  tb_ref first = tb_spawn(&party_class, NULL), second = tb_spawn(&party_class, NULL);
  if (word_is(0, "paper")) { /* one sender, and two resolvers */
    TB_SEND(first, act, .party = 0, .target = target, .resolvers = {r1});
    TB_SEND(second, act, .party = 1, .target = target, .resolvers = {r2});
    TB_PIPE_SEND(p1, note, 1);
    TB_PIPE_SEND(p2, note, 2);
  } else { /* one sender, and one resolver that takes the promises in the other order */
    TB_SEND(first, act, .party = 0, .target = target, .resolvers = {r2, r1});
    TB_SEND(second, act, .party = 1, .promises = {p1, p2});
  }
}

static const tb_class server = {.name = "server", .methods = TB_METHODS(TB_ON(tb_start, on_start))};

int race_main(void) {
  return tb_run(&server, NULL, NULL);
}
