/* A mall pairs creatures, and both take the colour that neither has. */
#include "savina.h"

#define CREATURES 100

TB_MESSAGE(meet, (tb_ref, creature), (int, colour));
TB_MESSAGE(change, (int, colour));

struct mall {
  uint64_t meetings_left;
  tb_ref waiting;
};

static void on_visit(void *state, const void *args) {
  struct mall *mall = state;
  const struct meet *visit = args;
  if (!mall->meetings_left) {
    TB_SEND(visit->creature, finish);
  } else if (!tb_id(mall->waiting)) {
    mall->waiting = visit->creature;
  } else {
    mall->meetings_left--;
    tb_send(mall->waiting, &meet_message, visit);
    mall->waiting = (tb_ref){0};
  }
}

static const tb_class mall_class = {"mall", sizeof(struct mall), TB_METHODS(TB_ON(meet, on_visit))};

struct creature {
  tb_ref judge, mall;
  int colour;
  uint64_t meetings, history;
};

static void on_begin(void *state, const void *args) {
  const struct creature *creature = state;
  TB_SEND(creature->mall, meet, tb_self(), creature->colour);
}

static void on_change(void *state, const void *args) {
  struct creature *creature = state;
  creature->colour = ((const struct change *)args)->colour;
  creature->history = mix(creature->history, creature->colour);
  creature->meetings++;
  on_begin(state, NULL);
}

static void on_meet(void *state, const void *args) {
  const struct meet *other = args;
  int own = ((struct creature *)state)->colour;
  struct change change = {own == other->colour ? own : 3 - own - other->colour};
  tb_send(other->creature, &change_message, &change);
  on_change(state, &change);
}

static void on_finish(void *state, const void *args) {
  const struct creature *creature = state;
  TB_SEND(creature->judge, report, creature->meetings, creature->history);
}

static const tb_class creature_class = {
    "creature", sizeof(struct creature),
    TB_METHODS(TB_ON(begin, on_begin), TB_ON(meet, on_meet), TB_ON(change, on_change), TB_ON(finish, on_finish))};

static uint64_t start(uint64_t size) {
  tb_ref mall = tb_spawn(&mall_class, &(struct mall){size});
  for (int i = 0; i < CREATURES; i++)
    TB_SEND(tb_spawn(&creature_class, &(struct creature){tb_self(), mall, i % 3}), begin);
  return CREATURES;
}

static bool is_right(uint64_t size, uint64_t total) {
  return total == 2 * size;
}

const struct benchmark chameneos = {"chameneos", 200000, start, is_right};
