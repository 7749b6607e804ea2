/* The threads of a guest: a program that knows nothing of Turnback, and has this folder's library preloaded.
 *
 * Whenever a thread needs the kernel or a clock, it *crosses* to a stack of Turnback's. So all that it has on its own
 * stack is the same in a replay, and a thread that has crossed is no more than a stack pointer and a thread pointer. */
#ifndef TIMETRAVEL_GUEST_THREAD_H
#define TIMETRAVEL_GUEST_THREAD_H

#include "core/actor/actor.h"
#include "core/base/arch.h"
#include "core/outside/kernel_call.h"
#include "timetravel/guest/descriptors.h"

#include <signal.h>
#include <time.h>

#define PENDING_SIGNALS_MAX 32
#define THREAD_NAME_BYTES 16

/* What a thread may cross for, besides a system call. The values are stored in the trace. */
enum {
  GUEST_START = 1000,
  GUEST_FAULT = 1001,      /* the signal, and its siginfo_t */
  GUEST_RENAME = 1002,     /* a thread pointer, and a name */
  GUEST_OVERDUE = 1003,    /* a signal has waited too long for a call */
  GUEST_LOCK = 1004,       /* it is about to take one */
  GUEST_MANY_LOCKS = 1005, /* the same, after so many that another thread is to get a chance */
};

typedef void handler_function(int, siginfo_t *, void *);

/* It lies on the program's stack. */
struct crossing {
  long number, arguments[6];
  ucontext_t *trap;        /* NULL unless the kernel has trapped the call */
  ucontext_t *interrupted; /* NULL unless it comes from a signal's handler */
  const void *returns_to;  /* the program's next instruction, if that is known */
  bool is_urgent;          /* no signal may come before it */
  bool is_over;            /* the handler that it led to has returned */

  enum {
    CROSSING_MADE,
    CROSSING_PUT_OFF, /* it is to be made after the handler */
    CROSSING_FREE,    /* recording is over, and the thread is to make the call itself */
  } outcome;
  long result;
  handler_function *handler; /* that the thread is to run now; or NULL */
  void *handler_stack;       /* its top, if the thread is to change to that; or NULL */
  uint64_t mask_after;       /* that handler */
  siginfo_t *info;           /* room for its argument */
};

struct guest_thread {
  void *stack_pointer; /* the program's, once it has crossed */
  void *own_stack;
  volatile bool watched; /* it is in the program's code. The kernel reads this, and then traps its calls. */
  bool is_alive;
  struct crossing *crossing, start;
  struct kernel_call call; /* of that crossing */
  /* The channel or counter that the call moves data on, since its number may be closed and used again meanwhile.
   * Otherwise this has no peer. */
  struct descriptor end;
  struct actor *actor;
  struct fault {
    const struct crossing *crossing; /* NULL unless it is in the handler of a fault */
    uintptr_t code;
    int signal;
    uint64_t turn; /* in the live run */
  } fault;

  /* What the kernel knows of it. */
  pid_t id, *cleared_id;
  const struct robust_list_head *robust_list;
  void *thread_pointer;
  struct float_modes float_modes;
  uint64_t mask; /* as the program has set it */
  stack_t handler_stack;

  /* In a free run. */
  struct free_thread {
    int64_t deadline;          /* of its call, on the run's monotonic clock */
    unsigned held;             /* for so many more steps */
    bool is_woken;             /* from its futex; */
    bool may_be_woken;         /* or may have been, before the run began */
    int error;                 /* a fault has its call fail, */
    bool falls_short;          /* or move only part of the data */
    uint64_t shuffle;          /* unless 0, it gets ready descriptors in another order */
    bool is_made;              /* its call has taken effect; see channels.h and run_signals.h */
    const struct record *made; /* of that call, unless the script ends before */
  } free;

  /* The rest is of the live run alone. Its signal handlers write the first four, which order nothing. */
  _Atomic unsigned pending_count;
  siginfo_t pending[PENDING_SIGNALS_MAX];
  _Atomic int timer; /* its id plus 1, while a signal is pending */
  _Atomic bool is_nudged;
  _Atomic uint32_t occupied; /* the kernel clears it, after the last instruction of a thread on `own_stack` */
};

extern struct guest {
  void (*serve)(struct guest_thread *thread); /* runs after a crossing, and sets `watched` again */
  _Atomic bool is_free;                       /* recording is over. It is set with the baton. */
  pid_t pid;
  uintptr_t heap_end;            /* as brk has it */
  int64_t clocks[CLOCK_TAI + 1]; /* their latest readings */
  unsigned slot_count, locks;    /* the second counts those that have been taken */
  bool stops_at_locks;           /* see struct wake */
  bool has_served;               /* it has accepted a connection, or read a datagram at an address of its own */
  bool has_tuned_waits;          /* it has given some socket a timeout, or a least number of bytes to wait for */
} tb__guest __attribute__((visibility("hidden")));

static inline int64_t nanoseconds_at(long address) {
  const struct timespec *time = to_pointer(address);
  return (int64_t)smaller(time->tv_sec, INT64_MAX / 4 / SECOND) * SECOND + time->tv_nsec;
}

/* NULL in a process that has never been recorded. */
extern _Thread_local struct guest_thread *tb__guest_self __attribute__((tls_model("initial-exec")));

#define EACH_GUEST_THREAD(name) \
  for (struct guest_thread * (name) = tb__guest_thread_after(NULL); (name); (name) = tb__guest_thread_after(name))
struct guest_thread *tb__guest_thread_after(const struct guest_thread *thread);

/* Whether a thread is in that slot, which may be one that has yet to be made. */
bool tb__guest_has_thread(const struct guest_thread *thread);

struct guest_thread *tb__guest_thread_with_id(pid_t id); /* or NULL */

/* The slot that the next thread will have, which is the same in a replay. NULL if there is no memory for one. */
struct guest_thread *tb__guest_free_slot(void);
bool tb__is_on_own_stack(const struct guest_thread *thread, uintptr_t address);

static inline bool is_on_handler_stack(const struct guest_thread *thread) {
  const stack_t *stack = &thread->handler_stack;
  return !(stack->ss_flags & SS_DISABLE) && (uintptr_t)thread->stack_pointer - (uintptr_t)stack->ss_sp < stack->ss_size;
}

/* What `clone` or `clone3` is asked for. */
struct task_request {
  uint64_t flags;
  char *stack;
  pid_t *parent_id, *child_id;
  void *thread_pointer;
};

/* False for any other call. */
bool tb__task_request(const struct kernel_call *call, struct task_request *request);

/* In a turn of the parent's, whose call has made it. The first leaves the child as if it had crossed. */
void tb__guest_thread_begins(const struct guest_thread *parent, const struct task_request *request);
void tb__guest_thread_ends(struct guest_thread *thread);
void tb__guest_thread_rename(struct guest_thread *thread, const char *name);

#endif
