/* Two-phase commit. The coordinator gives up on a slow round and begins the next, and then counts a vote from the
 * first. */
#include "races.h"

#define VOTERS 2
#define ROUNDS 2

TB_MESSAGE(prepare, (int, round), (tb_ref, coordinator));
TB_MESSAGE(vote, (int, round));
TB_MESSAGE(commit, (int, round));
TB_MESSAGE(too_slow, (int, round));

struct voter {
  int prepared; /* the round */
  int willing;  /* in the rounds up to this */
};

static void on_prepare(void *state, const void *args) {
  struct voter *voter = state;
  const struct prepare *request = args;
  if (request->round <= voter->willing)
    TB_SEND(request->coordinator, vote, voter->prepared = request->round);
}

static void on_commit(void *state, const void *args) {
  assert(((struct voter *)state)->prepared == ((const struct commit *)args)->round);
}

static const tb_class voter_class = {"voter", sizeof(struct voter),
                                     TB_METHODS(TB_ON(prepare, on_prepare), TB_ON(commit, on_commit))};

struct coordinator {
  tb_ref voters[VOTERS], timer;
  int round, votes;
};

static void begin_round(struct coordinator *coordinator) {
  coordinator->round++;
  coordinator->votes = 0;
  for (int i = 0; i < VOTERS; i++)
    TB_SEND(coordinator->voters[i], prepare, coordinator->round, tb_self());
  TB_THEN(tb_after(10 * TB_SECOND, &coordinator->timer), too_slow, coordinator->round);
}

static void on_start(void *state, const void *args) {
  struct coordinator *coordinator = state;
  for (int i = 0; i < VOTERS; i++)
    coordinator->voters[i] = tb_spawn_named(&voter_class, &(struct voter){.willing = i + 1}, "voter%d", i);
  begin_round(coordinator);
}

static void on_vote(void *state, const void *args) {
  struct coordinator *coordinator = state;
  if ((fixed && ((const struct vote *)args)->round != coordinator->round) || ++coordinator->votes != VOTERS)
    return;
  for (int i = 0; i < VOTERS; i++)
    TB_SEND(coordinator->voters[i], commit, coordinator->round);
  tb_close(coordinator->timer);
}

static void on_too_slow(void *state, const void *args) {
  struct coordinator *coordinator = state;
  if (coordinator->votes < VOTERS && coordinator->round < ROUNDS)
    begin_round(coordinator);
}

const tb_class late_vote = {"coordinator", sizeof(struct coordinator),
                            TB_METHODS(TB_ON(tb_start, on_start), TB_ON(vote, on_vote), TB_ON(too_slow, on_too_slow))};
