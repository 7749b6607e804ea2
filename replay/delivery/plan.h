/* What the next free run is to do. A strategy fills this in. */
#ifndef REPLAY_DELIVERY_PLAN_H
#define REPLAY_DELIVERY_PLAN_H

#include "replay/delivery/in_flight.h"

struct bounds {
  uint64_t turns;
  int64_t time, timeout; /* for the run, and for one turn */
};

struct plan {
  struct queue *(*pick)(void);        /* among the ready queues, of which there is one at least; NULL ends the run */
  void (*stepped)(struct step *step); /* may be NULL */
  bool (*has_fault)(uint64_t name);   /* NULL: the dice decide */
  uint64_t seed;                      /* of the random bytes */
  uint64_t dice;                      /* of the order and the faults */
  uint64_t sites;                     /* see SITE_BITS */
  unsigned faults;                    /* of enum fault_kind */
  bool near;                          /* random bytes are the recorded ones, while those last */
  bool follows;                       /* `pick` uses tb__pick_recorded */
  bool makes_detours;                 /* `pick` departs from that only by those that the report lists */
  bool picks_all;                     /* the queues of what has arrived are its to pick too */
  bool keeps_steps;                   /* in the report */
  bool keeps_dead;                    /* a timer or source that stops keeps its last offer, so that the race shows */
  uint64_t choices; /* of a guest: how many a run is likely to have; or 0, if it is to keep the recorded order */
  bool is_wild;     /* and whether to depart at many of them */
  uint64_t flags;   /* of enum try_flag */
  struct bounds bounds;
};

extern struct plan tb__plan;

#endif
