/* The state of a run: its workers, and what they share. */
#ifndef CORE_SCHED_WORKER_H
#define CORE_SCHED_WORKER_H

#include "core/base/arch.h"
#include "core/memory/allocator.h"
#include "core/memory/pool.h"
#include "core/outside/watch.h"
#include "core/sched/hooks.h"
#include "core/sched/raw_entry.h"
#include "core/sched/run_queue.h"

#include <pthread.h>
#include <string.h>

#define WORKERS_MAX 256
#define METHOD_CACHE_BITS 7

/* Something that a turn made, and that goes when the turn ends unless it was kept or sent. */
struct loan {
  void *handle;
  bool is_blob;
};

/* See core/message/flood.h. */
struct flood {
  uint64_t sent;          /* the worker's, after the last message of the present flood; 0 if there is none */
  uint64_t wave;          /* rises whenever anything else has been sent */
  struct flood_run *runs; /* NULL until there has been a flood */
  _Atomic uint64_t count; /* of those that are delivered; its store pairs with the load of a pack's taker */
  bool is_unpacked;       /* each message is to have an envelope of its own */
};

/* Other threads touch only `queue`, `turns`, `is_solo`, `unshared`, `busy_mark` and the count of floods. */
struct worker {
  struct actor *actor; /* whose handler is running; NULL between turns, in hooks and in `perform` */
  uint64_t actor_id;   /* 0 between turns */
  struct envelope *envelope;
  struct envelope *outbox, *outbox_last;
  uint64_t sent; /* envelopes that this turn has put in the outbox */
  uint64_t stamp;
  struct actor *next;     /* runnable, and not worth queueing: see scheduler.c */
  _Atomic uint64_t turns; /* begun; orders nothing */
  const struct hooks *hooks;
  struct raw_writer raw_writer;
  void *hook_state;
  struct actor *performer; /* whose system call is in `perform` */
  /* See solo.h. The release of `unshared` pairs with a waker's load. */
  _Atomic bool is_solo, unshared;
  bool foresees;          /* the trace only counts its turns */
  uint64_t solo_stamp;    /* that of the solo's first turn, if it is recorded */
  uint64_t turns_hash;    /* of what its turns were, since the hooks last cleared this */
  struct actor *unqueued; /* in a replay: it is running, though its mailbox may be empty */
  bool stopping;
  bool watched; /* its handlers are */
  bool serial;  /* one thread runs all: nothing is scheduled, and messages to stopped actors are dropped at once */
  /* Runs between the handler and `destroy`; or NULL. */
  void (*after_handler)(struct worker *worker, const struct actor *actor);
  /* For a serial worker. The first leaves each turn's outbox to the caller; the second gets what would be delivered. */
  bool holds_outbox;
  void (*intercept)(struct envelope *envelope);
  unsigned index;
  struct loan *loans;
  size_t loan_count, loan_room;
  tb_promise *dying; /* see tb__promise_release */
  bool releasing;
  uint64_t next_id, id_limit;
  const tb_class *last_stopped; /* see retired_names.h */
  struct flood flood;
  struct pool pools[POOL_KINDS];
  struct cache cache; /* of the actor heap */
  struct cached_method {
    const tb_class *actor_class;
    const tb_message *message;
    void (*handler)(void *state, const void *args); /* aborts if there is no method */
    uint64_t method;
  } methods[1 << METHOD_CACHE_BITS];
  uint64_t method_salt, method_misses;
  pthread_t thread;
  /* Its thread sets these as it starts. A replay runs the worker's turns in the same thread context. */
  struct watch *watch;
  void *thread_pointer;
  struct float_modes float_modes; /* and these whenever it stops */
  struct stack_range stack;       /* the part that turns use */
  const tb_blob *failure;         /* the reason that this turn has given tb_fail, or NULL */
  struct worker *relieved;        /* whose queue it is working off: see scheduler.c */
  /* For the governor; it orders nothing. While the worker has work, the clock less the time that it has had work so
   * far; otherwise, that time, negated. */
  _Atomic int64_t busy_mark;
  _Alignas(CACHE_LINE) struct run_queue queue;
};

struct runtime {
  struct worker *workers;
  unsigned worker_count;
  size_t stack_size;
  struct actor *first_actor;
  bool is_recorded, has_one_core;
  bool is_guest; /* the actors are the threads of a program that knows nothing of them */
  bool chaos;    /* the scheduler is to be perverse */
  bool exiting;  /* tb_exit was called */
  int exit_code;
  uint64_t exit_stamp;
  unsigned exit_worker;
};

extern struct runtime tb__runtime;
extern _Thread_local struct worker *tb__worker __attribute__((tls_model("initial-exec")));

unsigned tb__usable_cores(void);
uint64_t tb__turns_so_far(void);

static inline uint64_t worker_turns(const struct worker *worker) {
  return atomic_load_explicit(&worker->turns, memory_order_relaxed);
}

/* Starts the worker's thread, with the stack that turns get. If the worker is watched, that is at the same address in
 * every replay. */
void tb__start_worker_thread(struct worker *worker, void *(*function)(void *));

_Noreturn void tb__outside_turn(const char *function);

/* The calling worker. Aborts unless it is inside a handler. */
#define TURN_WORKER() turn_worker(__func__)
static inline struct worker *turn_worker(const char *function) {
  struct worker *worker = tb__worker;
  if (UNLIKELY(!worker || !worker->actor))
    tb__outside_turn(function);
  return worker;
}

#endif
