/* Supervisors: actors that start others, and start them again when they fail. Call these inside a turn.
 *
 * A child gets tb_start as its first message, each time that it is started. One that stops by tb_stop is done, and is
 * not started again. The supervisor stops when all its children are done, or when it is given to tb_close, which kills
 * them first.
 *
 * The actor that calls tb_supervise is the supervisor's owner. If the owner fails, the supervisor kills its children
 * and stops. If the supervisor gives up, it kills its children and its owner, and fails. So a child that owns a
 * supervisor of its own makes a tree, in which a failure climbs until a restart cures it. */
#ifndef TURNBACK_SUPERVISOR_H
#define TURNBACK_SUPERVISOR_H

#include <turnback/io.h>

#ifdef __cplusplus
extern "C" {
#endif

/* All of it is copied. The state may hold references, but nothing that the child has to free or drop. */
typedef struct tb_child {
  const tb_class *actor_class;
  const void *state; /* at each start; NULL: zeros */
  const char *name;  /* NULL: the class's */
  void *reserved_[3];
} tb_child;

typedef struct tb_restarts {
  bool all;       /* when one child fails, kill the others, and start them all again, in order */
  unsigned most;  /* give up at a failure that would need more restarts than this in one period. 0: 3. */
  int64_t period; /* in nanoseconds. 0: 5 seconds. */
  void *reserved_[4];
} tb_restarts;

/* Starts a supervisor, which starts the children in order. `restarts` may be NULL. */
TB_API tb_ref tb_supervise(const tb_child *children, size_t count, const tb_restarts *restarts);

/* Resolves to a tb_target for the child with that index, once it is running; or breaks, if it is done. A child that has
 * been started again is another actor, so ask each time: TB_PIPE_SEND(tb_supervised(supervisor, 0), job). */
TB_API tb_promise *tb_supervised(tb_ref supervisor, size_t index);

#ifdef __cplusplus
}
#endif
#endif
