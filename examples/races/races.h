/* Small programs, each with one ordering bug that a plain run on one worker does not meet, and its fix. */
#ifndef RACES_H
#define RACES_H

#include <assert.h>
#include <turnback/io.h>

/* Whether to do it right. */
extern bool fixed;

/* Stands for any work that takes a few turns: a lookup, say, or a write to disk. Resolves when that is done. */
tb_promise *chore(int steps);

/* Each program's first actor. */
extern const tb_class check_then_act, early_reply, two_promises, timeout_reply, use_after_stop, stale_cache,
    lost_wakeup, late_vote, expired_lease, last_copy, lock_order, double_link, early_exit, pool_leak, idle_entity;

#endif
