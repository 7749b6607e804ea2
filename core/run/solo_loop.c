#include "core/run/solo_loop.h"

#include "core/run/stretch.h"

static __attribute__((noinline)) void write_turn(struct worker *worker, struct actor *actor, struct envelope *envelope,
                                                 uint64_t method) {
  if (worker->hooks)
    turn_write(worker, actor, envelope, method);
}

static inline void begin_recorded(struct worker *worker, struct actor *actor, struct envelope *envelope,
                                  uint64_t method) {
  if (UNLIKELY(!count_foreseen(worker)))
    write_turn(worker, actor, envelope, method);
}

static inline bool end_recorded(void *context, struct worker *worker, uint64_t method) {
  (void)context;
  if (!turn_mark_end(worker))
    return false;
  turn_hash(worker, method);
  return true;
}

static __attribute__((noinline)) struct actor *tb__turn_run_plain(struct worker *worker, struct actor *actor,
                                                                  uint64_t until) {
  static const struct stretch_rules rules = {.is_live = true};
  return run_stretch(&rules, NULL, worker, actor, BATCH_TURNS, until);
}

static __attribute__((noinline)) struct actor *tb__turn_run_recorded(struct worker *worker, struct actor *actor,
                                                                     uint64_t until) {
  static const struct stretch_rules rules = {
      .is_live = true, .may_be_watched = true, .begins = begin_recorded, .ends = end_recorded};
  SINK_TO_TURN_DEPTH(worker);
  return run_stretch(&rules, NULL, worker, actor, BATCH_TURNS, until);
}

struct actor *tb__solo_run(struct worker *worker, uint64_t until) {
  struct actor *actor = run_queue_take_unshared(&worker->queue);
  if (UNLIKELY(!actor || needs_care(actor)))
    return actor;
  return (worker->hooks ? tb__turn_run_recorded : tb__turn_run_plain)(worker, actor, until);
}
