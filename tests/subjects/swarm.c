/* `subject swarm SEED TURNS [MISHAP]`: a random program of very short turns, so that most are foreseen. It has all that
 * a replay could get in another order: actors that stop with mail waiting, promises with many waiters, timers, a lock,
 * and now and then a turn so long that another worker wakes. It ends by printing a hash of all that its actors saw.
 *
 * Half-way, with "crash" a turn crashes; with "stick" one never ends; and with "stray", if the file "flag" exists, one
 * sends to another actor than it would have. */
#include "../support/random.h"
#include "subject.h"

#include <pthread.h>
#include <turnback/io.h>

#define HIVES 8
#define BEES 4 /* that a hive knows */
#define CHAINS 12

TB_MESSAGE(meet, (tb_ref, hive), (int, place));
TB_MESSAGE(buzz, (uint64_t, left));
TB_MESSAGE(came_back, (uint64_t, left)); /* 0: it is not the chain's */
TB_MESSAGE(errand, (uint64_t, salt));
TB_MESSAGE(share, (tb_promise *, promise));
TB_MESSAGE(pollen, (uint64_t, grain));
TB_MESSAGE(chain_ended);
TB_MESSAGE(tally);
TB_MESSAGE(seen, (uint64_t, hash));

struct hive {
  uint64_t hash, turns;
  tb_ref queen, hives[HIVES], bees[BEES];
};

static void on_errand(uint64_t *hash, const struct errand *errand) {
  *hash = scramble(*hash + errand->salt + tb_sender());
  if (*hash % 3)
    TB_REPLY(tb_target, tb_self());
  if (*hash % 16 == 0)
    tb_stop();
}

TB_HANDLERS(bee_handlers, uint64_t, (errand, on_errand));
static const tb_class bee_class = {.name = "bee", TB_HANDLED_BY(bee_handlers)};

static uint64_t pick(struct hive *hive, uint64_t bound) {
  return draw_below(&hive->hash, bound);
}

/* Several functions can run a turn, and its locals must have the same addresses with each. */
static void notice(struct hive *hive, uint64_t value) {
  hive->hash =
      scramble(hive->hash + value + tb_sender() + (tb_error() != NULL) + (uintptr_t)__builtin_frame_address(0));
  hive->turns++;
}

static void use_lock(struct hive *hive) {
  static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
  static uint64_t shared;
  pthread_mutex_lock(&lock);
  hive->hash += shared = scramble(shared + hive->hash);
  pthread_mutex_unlock(&lock);
}

/* The last of these are packed. */
static void flood(const struct hive *hive, bool to_bees, bool in_rotation) {
  for (int i = 0; i < 700; i++) {
    int place = in_rotation ? i % BEES : i / 350;
    to_bees ? TB_SEND(hive->bees[place], errand, hive->hash + i) : TB_SEND(hive->hives[place], pollen, hive->hash + i);
  }
}

static void do_something_rare(struct hive *hive) {
  uint64_t what = pick(hive, 400);
  if (what == 0)
    nap(5000);
  else if (what < 5)
    TB_THEN(tb_after(TB_MILLISECOND, NULL), came_back, 0);
  else if (what < 100)
    use_lock(hive);
  else if (what < 110)
    flood(hive, what % 2, what < 105);
  else
    hive->hash += tb_random_below(1000);
}

static void meet_mishap(tb_ref *next, const struct hive *hive) {
  static volatile bool forever = true;
  if (word_is(2, "crash"))
    abort();
  if (word_is(2, "stick"))
    announce("stuck");
  while (word_is(2, "stick") && forever)
    continue;
  if (word_is(2, "stray") && flag_exists)
    *next = hive->hives[tb_id(*next) == tb_id(hive->hives[0])];
}

static void go_on(struct hive *hive, uint64_t left) {
  static uint64_t half_way;
  tb_ref *bee = &hive->bees[pick(hive, BEES)], next = hive->hives[pick(hive, HIVES)];
  uint64_t what = pick(hive, 64);
  if (left / CHAINS == 0)
    return TB_SEND(hive->queen, chain_ended);
  if (left == word_number(1) / 4 / CHAINS * CHAINS && !half_way++) {
    meet_mishap(&next, hive);
    what = UINT64_MAX;
  }
  left -= CHAINS;
  if (what < 8)
    return TB_THEN(TB_ASK(*bee, errand, hive->hash), came_back, left);
  if (what < 11)
    return TB_THEN(TB_PIPE_ASK(TB_ASK(*bee, errand, hive->hash), errand, left), came_back, left);
  tb_promise *promise = what < 14 ? TB_PIPE_ASK(TB_ASK(*bee, errand, 1), errand, 2) : NULL;
  for (int i = 0; promise && i < 3; i++)
    TB_SEND(hive->hives[pick(hive, HIVES)], share, promise);
  if (what == 14 || what == 15)
    *bee = tb_spawn(&bee_class, &hive->hash);
  if (what == 16)
    do_something_rare(hive);
  TB_SEND(next, buzz, left);
}

static void on_meet(struct hive *hive, const struct meet *meet) {
  hive->hives[meet->place] = meet->hive;
}

static void on_buzz(struct hive *hive, const struct buzz *buzz) {
  notice(hive, buzz->left);
  go_on(hive, buzz->left);
}

static void on_came_back(struct hive *hive, const struct came_back *back) {
  notice(hive, back->left);
  if (back->left)
    go_on(hive, back->left);
}

static void on_share(struct hive *hive, const struct share *share) {
  notice(hive, 0);
  TB_THEN(share->promise, came_back, 0);
}

static void on_pollen(struct hive *hive, const struct pollen *pollen) {
  notice(hive, pollen->grain);
}

static void on_tally(const struct hive *hive, const struct tally *message) {
  TB_SEND(hive->queen, seen, hive->hash);
}

static void inspect(const void *state, tb_inspector *out) {
  tb_show_uint(out, "hash", ((const struct hive *)state)->hash >> 16);
  tb_show_uint(out, "turns", ((const struct hive *)state)->turns);
}

TB_HANDLERS(hive_handlers, struct hive, (meet, on_meet), (buzz, on_buzz), (came_back, on_came_back), (share, on_share),
            (pollen, on_pollen), (tally, on_tally));
static const tb_class hive_class = {.name = "hive", TB_HANDLED_BY(hive_handlers), .inspect = inspect};

struct queen {
  tb_ref hives[HIVES];
  int ended, heard;
  uint64_t hash;
};

/* What is left of a chain is its number, plus CHAINS for each step; so only one chain passes the half-way mark. */
static void on_start(struct queen *queen, const struct tb_start *message) {
  for (int i = 0; i < HIVES; i++)
    queen->hives[i] = tb_spawn_named(
        &hive_class, &(struct hive){scramble(word_number(0) * HIVES + i), .queen = tb_self()}, "hive%d", i);
  for (int i = 0; i < HIVES * HIVES; i++)
    TB_SEND(queen->hives[i / HIVES], meet, queen->hives[i % HIVES], i % HIVES);
  for (int i = 0; i < CHAINS; i++)
    TB_SEND(queen->hives[i % HIVES], buzz, word_number(1) / 2 / CHAINS * CHAINS + i);
}

static void on_chain_ended(struct queen *queen, const struct chain_ended *message) {
  for (int i = 0; queen->ended == CHAINS - 1 && i < HIVES; i++)
    TB_SEND(queen->hives[i], tally);
  queen->ended++;
}

static void on_seen(struct queen *queen, const struct seen *seen) {
  queen->hash = scramble(queen->hash + seen->hash);
  if (++queen->heard == HIVES)
    printf("%016" PRIx64 "\n", queen->hash);
}

TB_HANDLERS(queen_handlers, struct queen, (tb_start, on_start), (chain_ended, on_chain_ended), (seen, on_seen));
static const tb_class queen_class = {.name = "queen", TB_HANDLED_BY(queen_handlers)};

int swarm_main(void) {
  return tb_run(&queen_class, NULL, NULL);
}
