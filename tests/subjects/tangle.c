/* `subject tangle SEED FUEL [exits | REPEATS]`: a small generated program, whose actors decide what to do by all that
 * they have been sent so far. Each run prints its outcome: a hash of every actor's history. With REPEATS it runs that
 * many times, unevenly paced. */
#include "../support/random.h"
#include "subject.h"

#include <sched.h>
#include <stdatomic.h>

#define PEERS 3

struct knot {
  uint64_t history;
  tb_ref peers[PEERS];
};

/* Each message costs one unit of fuel, and hands the rest on. */
TB_MESSAGE(meet, (tb_ref[PEERS], peers), (uint64_t, tag), (int, fuel), (tb_promise *, promise),
           (tb_resolver, resolver));

static _Atomic uint64_t outcome, pace;
static const tb_class knot_class;

static void act(const struct knot *knot, const struct meet *got, uint64_t dice, int fuel) {
  struct meet next = {.tag = draw(&dice), .fuel = fuel - 1}, other = {.tag = draw(&dice)};
  memcpy(next.peers, knot->peers, sizeof next.peers);
  memcpy(other.peers, knot->peers, sizeof other.peers);
  tb_ref peer = knot->peers[draw_below(&dice, PEERS)], second = knot->peers[draw_below(&dice, PEERS)];
  unsigned kind = fuel < 2 ? 0 : draw_below(&dice, 9);
  next.fuel -= kind > 1;
  if (kind == 0)
    tb_send(peer, &meet_message, &next);
  else if (kind == 1)
    tb_send(tb_spawn(&knot_class, &(struct knot){next.tag}), &meet_message, &next);
  else if (kind == 2)
    tb_then(tb_ask(peer, &meet_message, &other), &meet_message, &next);
  else if (kind == 3)
    tb_pipe_send(tb_ask(peer, &meet_message, &other), &meet_message, &next);
  else if (kind == 4)
    tb_forward(tb_pipe_ask(tb_ask(peer, &meet_message, &other), &meet_message, &next));
  else if (kind == 5)
    tb_then(tb_promise_new(&next.resolver), &meet_message, &other);
  else if (kind == 6)
    next.promise = tb_ask(second, &meet_message, &other);
  else if (kind == 7)
    tb_forward(tb_ask(second, &meet_message, &other));
  else
    tb_send(second, &meet_message, &other);
  if (kind >= 5)
    tb_send(peer, &meet_message, &next);
}

static void on_meet(void *state, const void *args) {
  struct knot *knot = state;
  const struct meet *got = args;
  if (word_number(2) && scramble(pace++) % 3 == 0)
    sched_yield();
  memcpy(knot->peers, got->peers, sizeof knot->peers);
  uint64_t dice = knot->history = scramble(knot->history * 3 + got->tag + (tb_error() != NULL));
  int first = got->fuel > 1 ? 1 + (int)draw_below(&dice, got->fuel) : got->fuel;
  if (got->promise) {
    struct meet late = {.tag = draw(&dice)};
    (draw(&dice) % 2 ? tb_then : tb_pipe_send)(got->promise, &meet_message, &late);
  }
  if (first)
    act(knot, got, draw(&dice), first);
  tb_resolve(got->resolver, NULL, NULL);
  if (got->fuel > first)
    act(knot, got, draw(&dice), got->fuel - first);
  TB_REPLY(tb_target, draw(&dice) % 2 && tb_id(knot->peers[0]) ? knot->peers[0] : tb_self());
  if (draw_below(&dice, 8) == 0)
    tb_stop();
  if (word_is(2, "exits") && draw_below(&dice, 6) == 0)
    tb_exit(0);
}

static void on_start(void *state, const void *args) {
  uint64_t dice = word_number(0);
  struct meet first = {.fuel = (int)word_number(1) / 2};
  for (int i = 0; i < PEERS; i++)
    first.peers[i] = tb_spawn(&knot_class, &(struct knot){draw(&dice)});
  for (int i = 0; i < 2; i++, first.fuel = (int)word_number(1) - first.fuel) {
    first.tag = draw(&dice);
    tb_send(first.peers[i], &meet_message, &first);
  }
}

static void destroy(void *state) {
  outcome += scramble(((struct knot *)state)->history);
}

static const tb_class knot_class = {"knot", sizeof(struct knot),
                                    TB_METHODS(TB_ON(tb_start, on_start), TB_ON(meet, on_meet)), .destroy = destroy};

int tangle_main(void) {
  for (uint64_t i = 0; i == 0 || i < word_number(2); i++) {
    outcome = 0;
    tb_run(&knot_class, NULL, NULL);
    printf("%016" PRIx64 "\n", outcome);
  }
  return 0;
}
