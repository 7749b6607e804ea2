/* Series of the logistic map. Each asks its rate actor for every term, by promise. */
#include "savina.h"

#define SERIES 10
#define STEP 0.0025
#define RATE(i) (3.46 + STEP * (i))
#define FIRST_TERM(i) (STEP * (i))

TB_MESSAGE(term, (double, value));
TB_MESSAGE(computed);

static double next_term(double rate, double term) {
  return rate * term * (1 - term);
}

static uint64_t in_units(double term) {
  return (uint64_t)(term * 1e15);
}

static void on_term(void *state, const void *args) {
  TB_REPLY(term, next_term(*(double *)state, ((const struct term *)args)->value));
}

static const tb_class rate_class = {"rate", sizeof(double), TB_METHODS(TB_ON(term, on_term))};

struct series {
  tb_ref judge, rate;
  uint64_t left;
  double term;
};

static void on_begin(void *state, const void *args) {
  struct series *series = state;
  if (series->left--)
    TB_THEN(TB_ASK(series->rate, term, series->term), computed);
  else
    TB_SEND(series->judge, report, in_units(series->term), in_units(series->term));
}

static void on_computed(void *state, const void *args) {
  ((struct series *)state)->term = TB_RESULT(term)->value;
  on_begin(state, NULL);
}

static const tb_class series_class = {"series", sizeof(struct series),
                                      TB_METHODS(TB_ON(begin, on_begin), TB_ON(computed, on_computed))};

static uint64_t start(uint64_t size) {
  for (int i = 0; i < SERIES; i++) {
    struct series series = {tb_self(), tb_spawn(&rate_class, &(double){RATE(i)}), size, FIRST_TERM(i)};
    TB_SEND(tb_spawn(&series_class, &series), begin);
  }
  return SERIES;
}

static bool is_right(uint64_t size, uint64_t total) {
  for (int i = 0; i < SERIES; i++) {
    double term = FIRST_TERM(i);
    for (uint64_t k = 0; k < size; k++)
      term = next_term(RATE(i), term);
    total -= in_units(term);
  }
  return total == 0;
}

const struct benchmark logmap = {"logmap", 25000, start, is_right};
