/* Finds the first or last turn that meets a condition. Epochs are searched side by side. */
#ifndef TIMETRAVEL_QUERY_SEARCH_H
#define TIMETRAVEL_QUERY_SEARCH_H

#include "timetravel/controller/controller.h"
#include "timetravel/query/condition.h"

struct search {
  const struct condition *conditions;
  size_t count;
  uint64_t from, to; /* the turns from one up to, and without, the other */
  bool backward;
  bool already; /* a condition that holds where the search starts, or after a gap, is found there */
};

struct finding {
  uint64_t turn; /* 0: none */
  size_t condition;
  uint64_t actor;
  bool already;
  bool saw_actor, saw_field;
  uint64_t fields_seen; /* of the first condition, if that is an expression */
  char trouble[400];    /* with the program's `inspect` or `check`, or "" */
};

/* Warns of each gap that it passes. Leaves the controller's replay anywhere. */
enum status search_turns(struct controller *controller, const struct search *search, struct finding *finding);

#endif
