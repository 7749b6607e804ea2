/* What is under way in a free run, and the steps that can come next.
 *
 * A live worker routes a turn's outbox one envelope at a time, in order, and any other may get in between. Only the
 * order of arrival can be seen. So here each actor has one queue of what it has sent; a step takes the head of any
 * queue, and if that is a message, its turn runs at once. That gives exactly the orders that the live runtime can,
 * except where a turn ends the run and so cuts off what is behind it in the queue. Such a turn can be postponed. */
#ifndef REPLAY_DELIVERY_IN_FLIGHT_H
#define REPLAY_DELIVERY_IN_FLIGHT_H

#include "replay/delivery/recorded_order.h"

struct pending_envelope {
  struct pending_envelope *next;
  struct envelope *envelope;
  uint64_t name;  /* the same in every run that has this very message */
  uint64_t batch; /* which flush it belongs to */
  uint64_t time;  /* of the turn that made it, as near as can be to its place in the recording */
  uint32_t cause; /* the step that made it, from 1; or 0 */
  bool silent;    /* it goes to a promise, and not yet to an actor */
};

enum queue_kind {
  QUEUE_SENT,
  QUEUE_OUTSIDE,   /* at most one: the timer's next firing, or the next recorded external message */
  QUEUE_ARRIVED,   /* before the run began. These come before anything else for their actor. */
  QUEUE_POSTPONED, /* its mailbox, from a message whose turn would end the run */
  QUEUE_KINDS,
};

struct queue {
  struct pending_envelope *first, *last;
  struct explored_actor *owner;
  enum queue_kind kind;
  uint32_t place; /* among the ready ones, from 1; or 0 */
  uint32_t last_step;
  uint64_t key;  /* the same in every run */
  uint64_t note; /* the strategy's */
};

/* An actor, which this outlasts. */
struct explored_actor {
  uint64_t id, key;
  struct actor *actor;           /* NULL once it has stopped */
  struct actor_history *history; /* or NULL */
  struct queue queues[QUEUE_KINDS];
  uint32_t last_step; /* that delivered to it */
  uint64_t draws, offers;
  int64_t due;                  /* of a timer, or of a message from outside that is late; otherwise 0 */
  struct envelope *rest;        /* of such a message that was split */
  unsigned methods[2];          /* of its last two turns */
  uint64_t class_hash, outline; /* see coverage.c */
  char *last_name;              /* only in a run that tells its story, before any fault */
};

/* The earlier steps on which one depends directly, from 1; 0 for none. The first two cannot be overtaken. */
enum {
  AFTER_QUEUE,
  AFTER_CAUSE,
  AFTER_RECEIVER,
  AFTER_PROMISE,
  AFTER_CLOCK,
  AFTERS,
};

/* A queue's key has this bit. Without it, it stands for a step of that queue that postpones the turn. */
#define AT_ONCE UINT64_C(1)

struct step {
  uint64_t queue, name;
  uint32_t after[AFTERS];
  bool uses_clock, is_from_outside;
  uint64_t note; /* the strategy's */
};

struct in_flight {
  struct worker *worker;
  struct table *actors, *promises;
  struct queue **ready; /* those that are not empty, QUEUE_ARRIVED apart */
  size_t ready_count, ready_room;
  struct queue **arrived;
  size_t arrived_count;
  uint64_t batches, time;
  uint32_t steps; /* so far, the present one included */
  bool keeps_steps;
  bool postpones;                  /* set by a pick: the message arrives, and its turn is a step of its own */
  struct pending_envelope present; /* that step's */
  uint64_t made;                   /* names that it has given out */
  struct explored_actor *served;   /* whose turn it is, or was last */
  int64_t now;                     /* on the virtual monotonic clock */
  uint32_t last_timer_step;
  bool used_files_anew; /* a call on a file was not its actor's next recorded one */
  bool was_interrupted; /* a signal has come while there was other work, and may be why that is never done */
  bool drew_anew;       /* it has had other random bytes than the recorded ones */
  bool has_strayed; /* by those, a fault or an early timer; the recording then no longer says when timers are to fire */
};
extern struct in_flight tb__in_flight;

/* From now on, a turn's outbox waits for tb__collect. */
void tb__in_flight_begin(struct worker *worker);

/* Makes one if need be. `actor` is NULL if it has stopped. */
struct explored_actor *tb__explored_actor(uint64_t id, struct actor *actor);
struct explored_actor *tb__receiver_of(const struct envelope *envelope);

uint64_t tb__new_name(void);
void tb__queue_add(struct queue *queue, struct envelope *envelope, uint64_t name);
struct pending_envelope tb__queue_take(struct queue *queue);

/* Moves the worker's outbox to the end of the actor's queue. */
void tb__collect(struct explored_actor *explored);

/* Takes the queue's head. If that is a message for a live actor, returns it to be handled; anything else it deals with.
 * Unless it is NULL, `step` gets what this one depends on. */
struct envelope *tb__take_step(struct queue *queue, struct explored_actor **receiver, struct step *step);

/* Whether the order of the two queues' next steps can matter, the clock apart. */
bool tb__heads_conflict(const struct queue *first, const struct queue *second);

/* Whether no message is on its way between actors. */
bool tb__is_quiet(void);

#endif
