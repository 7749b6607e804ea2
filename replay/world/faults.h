/* Decides where a free run meets a fault.
 *
 * Each chance for one has a name, made of its actor, its site, its file if any, and how often that actor has been
 * there. So the same fault can be asked for again in a run that differs elsewhere, which is what shrinking does. */
#ifndef REPLAY_WORLD_FAULTS_H
#define REPLAY_WORLD_FAULTS_H

#include "replay/delivery/story.h"

/* 0 if none happens here; otherwise a random number, with which to choose its details. A site is a few words. */
uint64_t tb__fault_happens_to(enum fault_kind kind, const struct explored_actor *explored, const char *site,
                              const char *path);

static inline uint64_t tb__fault_happens(enum fault_kind kind, const struct explored_actor *explored,
                                         const char *site) {
  return tb__fault_happens_to(kind, explored, site, "");
}

/* "the WHAT in turn N", and then the rest. */
void tb__fault_tell(const char *what, const char *format, ...) PRINTF(2, 3);

/* A time from a millisecond to about `most`, as likely in any power of two as in another. */
int64_t tb__fault_delay(uint64_t chance, int64_t most);

#endif
