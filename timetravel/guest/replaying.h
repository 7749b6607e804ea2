/* Replays a guest. To the engine, each thread is an actor whose one handler lets the thread go on to its turn's end. */
#ifndef TIMETRAVEL_GUEST_REPLAYING_H
#define TIMETRAVEL_GUEST_REPLAYING_H

#include "replay/state/state.h"
#include "timetravel/guest/thread.h"
#include "timetravel/guest/wake.h"

/* Its state is a pointer to the struct guest_thread. */
extern const tb_class tb__guest_class __attribute__((visibility("hidden")));

static inline struct guest_thread *thread_of(const struct actor *actor) {
  return *(struct guest_thread **)actor->state;
}

/* For free runs. Each may be NULL. */
extern struct replay_overrides {
  void (*take_turn)(struct guest_thread *thread, const struct wake *wake);
  /* Before a call's or a signal's effects. `rest` is what follows the call's outputs in its detail. */
  void (*answered)(const struct guest_thread *thread, struct reader detail, struct reader rest);
  void (*signalled)(const struct guest_thread *thread, struct reader detail);
} tb__replay_overrides __attribute__((visibility("hidden")));

/* Gives the thread's call the answer in that detail, and returns what follows its outputs there. */
struct reader tb__guest_answer(struct serial *serial, struct guest_thread *thread, struct reader detail);

/* After any answer: does to this process what the call did to the recorded one. False if it cannot. */
bool tb__guest_imitate(const struct guest_thread *thread);

#endif
