/* Finds by experiment how many workers should be awake. A message that crosses to another core costs more than a short
 * turn does, so a busy program of such turns runs faster on fewer. */
#ifndef CORE_SCHED_GOVERNOR_H
#define CORE_SCHED_GOVERNOR_H

#include "core/base/base.h"

#define GOVERNOR_WINDOW (2 * MILLISECOND)

struct governor {
  unsigned workers, width;
  unsigned trial;         /* the width that this window tries, or 0 */
  unsigned wait, backoff; /* windows until the next trial, and between two that fail */
  bool upward;
  uint64_t rate; /* turns a second in the last window that was no trial */
  bool is_recorded;
  bool is_light; /* the last window had short turns, and not enough of them to keep one worker busy */
  double load;   /* how many workers had work, on average over the window; the caller sets it. 0: not known. */
};

static inline struct governor governor_for(unsigned workers) {
  return (struct governor){workers, workers, .wait = 1, .backoff = 1};
}

/* After each window in which the program was never idle, or which follows a light one. Returns how many workers the
 * next may have. */
unsigned tb__govern(struct governor *governor, uint64_t rate);

#endif
