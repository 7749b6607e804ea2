/* Turnback: an actor runtime with a flight recorder. This is its API, with <turnback/io.h> for timers, TCP and
 * files, <turnback/supervisor.h> for restarting actors, and <turnback/http.h> for an HTTP server.
 *
 * An actor owns its state and handles one message at a time; handling one is a turn. What a turn sends, replies and
 * resolves leaves when the turn ends, in order. Unless a comment says otherwise, a function may be called only inside
 * a turn. Breaking a rule stated here aborts the program with a message that names the rule. */
#ifndef TURNBACK_H
#define TURNBACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define TB_API __attribute__((visibility("default")))

/* ---- Handles. Their members are private, and all zeros means "none". Their bytes differ in replay:
 * to sort, hash or print references, or to give one to a system call, use tb_id. ---- */

/* A far reference: names an actor, or one object inside it. Copy it freely; it stays safe after the actor stops. */
typedef struct tb_ref {
  uint64_t id_;
  uint32_t slot_, object_;
} tb_ref;

/* A result that may not exist yet. One that a turn is given lasts until that turn ends: see tb_promise_keep. */
typedef struct tb_promise tb_promise;

/* The right to settle one promise. One actor holds it at a time: sending it in a message moves it. */
typedef struct tb_resolver {
  tb_promise *promise_;
  uint64_t token_;
} tb_resolver;

/* Immutable bytes that messages share without copying. It lasts as a promise does: see tb_blob_keep. */
typedef struct tb_blob tb_blob;

/* Takes an actor's fields from its `inspect`. */
typedef struct tb_inspector tb_inspector;

/* ---- Messages ----
 *
 *   TB_MESSAGE(transfer, (tb_ref, to), (int64_t, amount), (char[16], memo));
 *
 * declares `struct transfer`, with up to 32 fields, and its description `transfer_message`. The values of promises
 * are declared the same way. A message is copied by value. Promises, resolvers and blobs must be fields of their own,
 * or arrays, so that the runtime sees them. The declaration may stand in a header that many files include. */
#include "turnback/message.h"

/* The first message of the first actor. */
TB_MESSAGE(tb_start);

/* The value that makes a promise stand for an actor: messages sent to the promise go on to `ref`. */
TB_MESSAGE(tb_target, (tb_ref, ref));

/* What tb_kill sends. */
TB_MESSAGE(tb_killed, (tb_blob *, reason));

/* What tb_watch brings, after all that the actor sent to its watcher. `reason` is a text, or NULL unless `failed`. */
TB_MESSAGE(tb_stopped, (tb_ref, actor), (bool, failed), (tb_blob *, reason));

/* ---- Handlers ----
 *
 * A handler takes its actor's state and a message, and the compiler checks both. At file scope:
 *
 *   static void on_deposit(struct account *self, const struct deposit *message);
 *
 *   TB_HANDLERS(account_handlers, struct account, (deposit, on_deposit), (withdraw, on_withdraw));
 *   static const tb_class account_class = {.name = "account", TB_HANDLED_BY(account_handlers)};
 *
 * That pairs up to 32 messages with their handlers, and gives the class its `state_size` and `methods`. For an actor
 * with no state, the type is void. A handler that serves several classes may take `void *`, and one that serves several
 * messages `const void *`. */
#include "turnback/handlers.h"

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Actors ---- */

typedef struct tb_method {
  const tb_message *message;
  void (*handler)(void *state, const void *args); /* `args` is the message's struct, and lasts for the turn */
} tb_method;

/* In place of TB_HANDLERS, in C, and with no checks: .methods = TB_METHODS(TB_ON(deposit, on_deposit)). Each handler
 * then takes two void pointers. */
/* clang-format off */
#define TB_ON(name, handler) {&name##_message, handler}
#define TB_METHODS(...) (const tb_method[]){__VA_ARGS__, {NULL, NULL}}
/* clang-format on */

/* A kind of actor. Make it `static const`, at file scope. The three hooks are optional, and are not turns. */
typedef struct tb_class {
  const char *name;
  size_t state_size;                                     /* of a type that is aligned to at most 64 bytes */
  const tb_method *methods;                              /* from TB_HANDLERS; or else it ends with {NULL, NULL} */
  void (*inspect)(const void *state, tb_inspector *out); /* shows the state with tb_show_*; changes nothing */
  const char *(*check)(const void *state);               /* NULL if the invariant holds, else what is wrong */
  void (*destroy)(void *state);   /* frees and drops what the state owns, at tb_stop or when tb_run ends */
  const struct tb_alarm_ *alarm_; /* private, as is every name that ends in an underscore */
  intptr_t built_in_;
  void *reserved_[4];
} tb_class;

typedef struct tb_options {
  unsigned workers;  /* 0: one a usable core. TURNBACK_WORKERS and `turnback record --workers` override it. */
  bool check;        /* run `check` after every turn, and abort if it fails. TURNBACK_CHECK=1 also turns it on. */
  size_t stack_size; /* in bytes, for turns. 0: 8 MiB, whatever the shell's limit, so that replay has the same. */
  void *reserved_[5];
} tb_options;

/* Called from main. Spawns the first actor, sends it tb_start, and runs until nothing is left to do (returning 0) or
 * until tb_exit. `state` is as for tb_spawn, and `options` may be NULL. Returns 2, with a message on standard error,
 * if the worker count is invalid. Only one run is recorded: the first, whether in this process or in a fork of it. */
TB_API int tb_run(const tb_class *actor_class, const void *state, const tb_options *options);

/* Makes tb_run return `code` once the turns in progress end. Messages not yet handled are dropped. */
TB_API void tb_exit(int code);

/* From main: how many turns the last tb_run has had. */
TB_API uint64_t tb_turn_count(void);

/* Asks the recorder for a snapshot soon after this turn: after a slow start, say. Does nothing when unrecorded. */
TB_API void tb_snapshot(void);

/* Starts an actor with a copy of `state`, or with zeros if that is NULL. It is named after its class. */
TB_API tb_ref tb_spawn(const tb_class *actor_class, const void *state);

/* The same, with a name of up to 255 bytes made as printf would. */
TB_API tb_ref tb_spawn_named(const tb_class *actor_class, const void *state, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Stops this actor when the turn ends. Messages to it are then dropped, and every promise that it owes breaks. */
TB_API void tb_stop(void);

TB_API tb_ref tb_self(void);

/* The id of the actor that `ref` names: never reused, and the same in replay. Callable anywhere. */
TB_API uint64_t tb_id(tb_ref ref);

/* The id of the actor that sent this turn's message; 0 if it came from outside. */
TB_API uint64_t tb_sender(void);

/* A reference to one object inside this actor, under a key of the actor's choice. */
TB_API tb_ref tb_export(uint32_t object);

/* The key of the object that this turn's message was sent to; 0 for the actor itself. */
TB_API uint32_t tb_object(void);

/* ---- Sending. Messages from one actor to one reference, or to one promise, arrive in the order sent. ----
 *
 * Each macro takes a message's name and its fields: TB_SEND(account, deposit, .amount = 5). Each function takes its
 * description and its struct, or NULL for zeros. */

TB_API void tb_send(tb_ref to, const tb_message *message, const void *args);
#define TB_SEND(to, name, ...) tb_send(to, &name##_message, TB_ARGS_(name, __VA_ARGS__))

/* Sends, and returns a promise of the reply. */
TB_API tb_promise *tb_ask(tb_ref to, const tb_message *message, const void *args);
#define TB_ASK(to, name, ...) tb_ask(to, &name##_message, TB_ARGS_(name, __VA_ARGS__))

/* Sends to the actor that a promise will stand for, without waiting. If the promise breaks, or its value is no
 * tb_target, the message is dropped and the promise of its reply breaks. */
TB_API void tb_pipe_send(tb_promise *to, const tb_message *message, const void *args);
#define TB_PIPE_SEND(to, name, ...) tb_pipe_send(to, &name##_message, TB_ARGS_(name, __VA_ARGS__))

TB_API tb_promise *tb_pipe_ask(tb_promise *to, const tb_message *message, const void *args);
#define TB_PIPE_ASK(to, name, ...) tb_pipe_ask(to, &name##_message, TB_ARGS_(name, __VA_ARGS__))

/* ---- Replying. The first of these in a turn counts; none does anything if no reply was asked for. A turn that calls
 * none replies with no value, except that a callback on a broken promise passes the break on. Here and in
 * tb_resolve, a NULL `value` means none. ---- */

TB_API void tb_reply(const tb_message *value, const void *args);
#define TB_REPLY(name, ...) tb_reply(&name##_message, TB_ARGS_(name, __VA_ARGS__))

/* Breaks the promise of the reply. */
TB_API void tb_reject(const char *reason);

/* Replies with whatever `promise` comes to. */
TB_API void tb_forward(tb_promise *promise);

/* Leaves the reply to a later turn, or to another actor. */
TB_API tb_resolver tb_defer(void);

/* ---- Failing, and watching for that. <turnback/supervisor.h> restarts the actors that fail. ---- */

/* As tb_stop, but as a failure: this turn's reply, and every promise that the actor owes, break with the reason. */
TB_API void tb_fail(const char *reason);

/* Sends tb_killed, which makes the actor fail with the reason. A class that has a method for it decides by itself. */
TB_API void tb_kill(tb_ref actor, const char *reason);

/* Has this actor get one tb_stopped when that one stops. The watch travels as a message. If the actor has stopped
 * before it arrives, the reason is gone, and `failed` is false: so watch a new actor before you send it anything. */
TB_API void tb_watch(tb_ref actor);

/* Ends all of this actor's watches on that one. If that has stopped already, tb_stopped still comes. */
TB_API void tb_unwatch(tb_ref actor);

/* ---- Promises ---- */

TB_API tb_promise *tb_promise_new(tb_resolver *resolver);

/* Each of these three spends the resolver. With one that is spent, moved or none, they do nothing and return false. */
TB_API bool tb_resolve(tb_resolver resolver, const tb_message *value, const void *args);
#define TB_RESOLVE(resolver, name, ...) tb_resolve(resolver, &name##_message, TB_ARGS_(name, __VA_ARGS__))
TB_API bool tb_break(tb_resolver resolver, const char *reason);
TB_API bool tb_resolve_with(tb_resolver resolver, tb_promise *promise);

/* A callback: sends this actor the message once the promise is resolved or broken. */
TB_API void tb_then(tb_promise *promise, const tb_message *message, const void *args);
#define TB_THEN(promise, name, ...) tb_then(promise, &name##_message, TB_ARGS_(name, __VA_ARGS__))

/* The same, and returns a promise of the callback's reply. */
TB_API tb_promise *tb_chain(tb_promise *promise, const tb_message *message, const void *args);
#define TB_CHAIN(promise, name, ...) tb_chain(promise, &name##_message, TB_ARGS_(name, __VA_ARGS__))

/* In a callback: the promise's value, for this turn. NULL if it broke or has another kind of value. */
TB_API const void *tb_result(const tb_message *value);
#define TB_RESULT(name) ((const struct name *)tb_result(&name##_message))

/* In a callback: why the promise broke, for this turn. NULL if it did not. */
TB_API const char *tb_error(void);

/* Keep a promise to store it in an actor's state, and drop it when done: in `destroy`, or in a turn, to whose end it
 * then still lasts. Both take NULL. */
TB_API tb_promise *tb_promise_keep(tb_promise *promise);
TB_API void tb_promise_drop(tb_promise *promise);

/* ---- Blobs. All but tb_blob_new are callable anywhere, and take NULL for an empty one. ---- */

/* Copies `size` bytes once, and puts a zero byte after them. */
TB_API tb_blob *tb_blob_new(const void *data, size_t size);
/* The same, already kept: the caller drops it. */
TB_API tb_blob *tb_blob_copy(const void *data, size_t size);
TB_API const void *tb_blob_data(const tb_blob *blob);
TB_API size_t tb_blob_size(const tb_blob *blob);
TB_API tb_blob *tb_blob_keep(tb_blob *blob);
TB_API void tb_blob_drop(tb_blob *blob); /* at once, as free would */

/* ---- The actor heap, where states and messages are too. Past its first megabytes it is on huge pages, which keep a
 * snapshot's pause short. Both also work in `destroy`. ---- */

/* As malloc and free, but running out aborts. What is not freed goes when tb_run returns. */
TB_API void *tb_alloc(size_t size) __attribute__((malloc, alloc_size(1), returns_nonnull));
TB_API void tb_free(void *memory);

/* ---- System calls: how a turn reads the outside world, so that replay can give it the same answers. ---- */

typedef struct tb_io {
  void *context;     /* for `perform` alone: a library's handle, say */
  const void *input; /* the arguments. Replay compares their hash, so they must hold no pointers or stray padding. */
  size_t input_size;
  void *output;
  size_t output_size; /* the room in `output`; `perform` lowers it to what it wrote */
  tb_blob *blob;      /* output of any size: `perform` may leave a tb_blob_copy here, which then lasts for the turn */
  void *reserved_[3];
} tb_io;

/* An outside call. Make it `static const`. Of this API, `perform` may use blobs, sources and other system calls,
 * which are then not recorded a second time. It may change nothing that the actor reads but `output` and `blob`. */
typedef struct tb_syscall {
  const char *name;
  int64_t (*perform)(tb_io *io);
  /* Optional. Stands in for `perform` in a free run, when the recording has no answer. It cannot reach the world, and
   * `context` may be stale; clocks and random bytes work, and are the run's own. */
  int64_t (*simulate)(tb_io *io);
  intptr_t nature_;
  void *reserved_[2];
} tb_syscall;

/* Returns what `perform` does. The value, the output and errno are recorded; replay supplies them and does not call
 * `perform`. `io` may be NULL. */
TB_API int64_t tb_call(const tb_syscall *call, tb_io *io);

/* Nanoseconds since 1970, and nanoseconds on a clock that never goes back. */
TB_API int64_t tb_now(void);
TB_API int64_t tb_monotonic(void);

/* Random bytes from the kernel, and an evenly spread number from 0 to bound - 1. */
TB_API void tb_random(void *bytes, size_t size);
TB_API uint64_t tb_random_below(uint64_t bound);

/* ---- Sources: how other threads send messages to an actor. Those are recorded, and replay supplies them. ---- */

typedef struct tb_source tb_source;

/* The two callbacks run on one of the runtime's threads, under a lock. They should only wake the source's own thread,
 * and may use none of this API. Neither is called once tb_source_close has returned. */
typedef struct tb_source_options {
  void *context;
  void (*resume)(void *context); /* after TB_FULL: there is room again. Without it, tb_source_emit waits for room. */
  void (*gone)(void *context);   /* the actor has stopped, or the run has: tb_run waits a second for the close */
  size_t window;                 /* how many bytes of its messages may wait to be handled. 0: 256 KiB. */
  bool background;               /* the run may end though this source is open */
  void *reserved_[4];
} tb_source_options;

typedef enum tb_flow {
  TB_FLOWING,
  TB_FULL, /* it was sent; send no more until `resume` */
  TB_GONE, /* it was not sent, and no other will be: close the source */
} tb_flow;

/* Only inside `perform`. Opens a source of messages for the actor that makes the call. `options` may be NULL. */
TB_API tb_source *tb_source_open(const tb_source_options *options);

/* Only inside `perform`: the context of that actor's newest open source, or NULL. */
TB_API void *tb_source_context(void);

/* From any thread. The message may have blobs, but no references, promises, resolvers or pointers. */
TB_API tb_flow tb_source_emit(tb_source *source, const tb_message *message, const void *args);
#define TB_EMIT(source, name, ...) tb_source_emit(source, &name##_message, TB_ARGS_(name, __VA_ARGS__))

/* From any thread, once, also after TB_GONE. Messages already sent still arrive. */
TB_API void tb_source_close(tb_source *source);

/* As tb_send, but if this turn's message came from a source, it counts as waiting until this one has been handled. So
 * a source slows down for the actor that does the work, however many pass its messages on. */
TB_API void tb_relay(tb_ref to, const tb_message *message, const void *args);
#define TB_RELAY(to, name, ...) tb_relay(to, &name##_message, TB_ARGS_(name, __VA_ARGS__))

/* The same, as tb_ask. The promise breaks if the receiver has stopped, which is how a source learns that. */
TB_API tb_promise *tb_relay_ask(tb_ref to, const tb_message *message, const void *args);
#define TB_RELAY_ASK(to, name, ...) tb_relay_ask(to, &name##_message, TB_ARGS_(name, __VA_ARGS__))

/* ---- For `turnback explore`. Neither of these does anything in a live run. ---- */

/* False, except in a free run with `--faults custom`, which makes it true now and then. The name says in a few words
 * what goes wrong: if (tb_fault("the cache is cold")) ... Callable anywhere, but true only in a turn. */
TB_API bool tb_fault(const char *name);

typedef struct tb_actor_view {
  uint64_t id;
  const char *name;
  const tb_class *actor_class;
  const void *state;
} tb_actor_view;

typedef struct tb_system {
  const tb_actor_view *actors; /* the live ones, without the timers, streams and so on of this library */
  size_t count;
  bool quiet; /* no message is on its way */
} tb_system;

/* From main, before tb_run, up to 16 times. A free run calls `check` between any two turns, and fails if it returns a
 * text. Like a class's `check`, it changes nothing. */
TB_API void tb_check_system(const char *(*check)(const tb_system *system));

/* ---- Showing state, inside `inspect`. The items of a list need no name. ---- */

TB_API void tb_show_int(tb_inspector *out, const char *name, int64_t value);
TB_API void tb_show_uint(tb_inspector *out, const char *name, uint64_t value);
TB_API void tb_show_double(tb_inspector *out, const char *name, double value);
TB_API void tb_show_bool(tb_inspector *out, const char *name, bool value);
TB_API void tb_show_text(tb_inspector *out, const char *name, const char *value);
TB_API void tb_show_ref(tb_inspector *out, const char *name, tb_ref value);
TB_API void tb_show_object(tb_inspector *out, const char *name); /* until tb_show_end; at most 32 deep */
TB_API void tb_show_list(tb_inspector *out, const char *name);   /* likewise */
TB_API void tb_show_end(tb_inspector *out);

#ifdef __cplusplus
}
#endif
#endif
