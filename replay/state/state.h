/* The state of a replay: its position, and each worker's present turn. */
#ifndef REPLAY_STATE_STATE_H
#define REPLAY_STATE_STATE_H

#include "core/actor/actor.h"
#include "replay/protocol/control.h"
#include "replay/state/merge.h"
#include "tracer/format/details.h"

struct serial;

enum thread_state {
  THREAD_IDLE,
  THREAD_RUNNING,
  THREAD_WAITING,
  /* The rest are for a turn that never ended, which is run only as far as others need. */
  THREAD_SKIPPED,
  THREAD_HELD,
  THREAD_STUCK, /* it has come as far as the trace goes */
};

struct wait {
  struct replay_thread *thread; /* NULL: until any other has moved */
  int64_t stamp;
  uint64_t place;
};

struct replay_thread {
  struct serial *serial;
  struct worker *worker; /* NULL for main */
  enum thread_state state;
  /* Its present turn, or its last. */
  uint64_t turn;
  int64_t stamp;
  struct recorded_turn recorded;
  struct actor *actor;
  struct envelope *envelope;
  bool held_back;    /* it is unfinished, and has begun before its number */
  bool out_of_order; /* it has not been given all that it waited for */
  bool logged;
  uint64_t began_in;         /* if it was held back: the turn that needed it */
  struct writer description; /* and its actor's description from before */
  uint64_t counted_turn, counts[EVENT_KINDS], output_hash;
  struct wait wait;
  /* The next detail, once it has been read. */
  bool has_detail;
  enum detail_kind detail_kind;
  struct writer detail;
  /* Its thread context. */
  struct cursor *detached; /* from the merge, until the turn ends */
  struct coroutine coroutine;
  struct writer handler_frames; /* of a trap in which it is suspended */
  int error;
  void *fiber; /* a sanitizer's */
};

#define EACH_REPLAY_THREAD(serial, name)                                                                         \
  for (struct replay_thread * (name) = (serial)->threads; (name) < (serial)->threads + tb__runtime.worker_count; \
       (name)++)

/* In a replay, a turn's stamp is its number and this bit. An envelope's stamp then names its latest cause, and an
 * actor's, the turn that spawned it. Those from before the snapshot lack the bit. */
#define REPLAYED_STAMP (UINT64_C(1) << 63)

/* See foresight.h. */
struct foresight {
  struct worker *worker; /* whose queue is kept; or NULL */
  struct actor *actor;   /* that has the next foreseen turn; NULL if none can */
  unsigned turns_in_a_row;
  bool is_in_block;                 /* turns have begun since the last hash */
  uint64_t block_turn, block_actor; /* the first of those */
  uint64_t scouted_block;           /* the `block_turn` of the last that a fork has checked */
  struct entry message;             /* of the prepared turn */
};

/* What differs for a guest, whose actors are threads. */
struct guest_hooks {
  void (*opened)(void);                               /* once the engine has installed its handlers of signals */
  void (*name_turn)(const struct envelope *envelope); /* gives its message the name of what has woken the thread */
  const void *(*first_code)(const struct actor *actor, const struct envelope *envelope); /* of the turn; or NULL */
  void (*write_stack)(struct writer *out, const struct actor *actor); /* the call that it is in, and its frames */
  const void *goes_on; /* the code that lets a thread go on, after each call */
  /* Free runs: the first is called in the engine, and the second in the fork for each. */
  void (*begin_runs)(struct serial *serial, uint64_t turns, int64_t monotonic, int64_t wall);
  void (*run_free)(void) __attribute__((noreturn));
};

struct serial {
  /* Must not return. STATUS_OK means that an unfinished turn needs more than was recorded; otherwise see tb__failure.
   */
  void (*halt)(enum status status) __attribute__((noreturn));
  struct status_page *status_page;
  const struct guest_hooks *guest;           /* NULL for a program of actors */
  void (*spawned)(struct actor *actor);      /* may be NULL */
  bool (*fetch)(const struct entry *wanted); /* may be NULL. Delivers more of what is held back; false if nothing is. */
  void (*turn_ended)(struct replay_thread *thread); /* may be NULL */
  enum status (*foresee)(struct serial *serial);    /* may be NULL. Takes the place of tb__foresee. */
  uint64_t highest_id;                              /* that it has given out */
  struct worker *worker;                            /* the first */
  struct replay_thread *threads;
  unsigned suspended;    /* how many of those are */
  uint64_t progress;     /* rises whenever a turn gets on */
  bool poisoned;         /* what the program must not depend on is filled, or moved */
  bool other_program;    /* another build is running */
  uint64_t branch_turn;  /* from here on, the turns are those of a free run, which has no digests; or UINT64_MAX */
  bool wants_frames;     /* in the report of a divergence */
  bool tells_last_stack; /* of an unfinished turn, when that needs more than was recorded */
  bool tells_of_crash;   /* a guest is to answer with CONTROL_CRASHED */
  uint64_t all_checked;  /* the latest position at which every actor was known to be right */
  bool addresses_moved;  /* something has gone otherwise than recorded that may have moved addresses */
  bool logs_next;        /* the calls of the prepared turn are to be sent */
  struct merge merge;
  struct foresight foresight;
  struct writer data;   /* the latest piece of outside data */
  struct table *actors; /* by id */
  uint64_t last_turn;   /* that can be replayed */
  uint64_t turn;        /* the position: this turn is next */
  /* That turn, once it is prepared. */
  struct recorded_turn recorded;
  struct actor *actor;
  struct envelope *envelope;
};

static inline void serial_must(const struct serial *serial, enum status status) {
  if (UNLIKELY(status != STATUS_OK))
    serial->halt(status);
}

/* These two name it in the status page, as the one whose code is running. Most names are short, and for those a call to
 * the C library would cost a tenth of the turn. To read past the end of one is safe within its page. */
static inline __attribute__((no_sanitize("address", "thread"))) void status_page_show(struct status_page *status_page,
                                                                                      const struct actor *actor) {
  const char *name = actor_name(actor);
  atomic_store_explicit(&status_page->actor, actor_id(actor), memory_order_relaxed);
  if (UNLIKELY((uintptr_t)name % PAGE_BYTES > PAGE_BYTES - SHORT_TEXT_BYTES) ||
      UNLIKELY(!copy_short_text(status_page->actor_name, name)))
    memccpy(status_page->actor_name, name, 0, ACTOR_NAME_MAX);
}
void tb__serial_show_actor(struct serial *serial, const struct actor *actor);

/* The live actor with that id, or NULL. */
struct actor *tb__serial_actor(const struct serial *serial, uint64_t id);

#endif
