#include "replay/state/divergence.h"

#include "core/message/promise.h"
#include "core/run/turn.h"

#include <stdarg.h>
#include <stdio.h>

#define TEXT_MAX 1024

static const char *name_of(const struct serial *serial, uint64_t id) {
  const struct actor *actor = tb__serial_actor(serial, id);
  return actor ? actor_name(actor) : "a stopped actor";
}

void tb__diverge_at(const struct serial *serial, uint64_t turn, uint64_t id, const char *text) {
  serial->status_page->turn = turn;
  serial->halt(FAIL(STATUS_DIVERGED, DIVERGED_AT "%s", turn, name_of(serial, id), id, text));
}

#define FORMAT_INTO(text)                           \
  char text[TEXT_MAX];                              \
  va_list arguments;                                \
  va_start(arguments, format);                      \
  vsnprintf(text, sizeof(text), format, arguments); \
  va_end(arguments)

void tb__diverge(const struct serial *serial, const char *format, ...) {
  FORMAT_INTO(text);
  tb__diverge_at(serial, serial->turn, serial->recorded.actor, text);
}

void tb__diverge_thread(const struct replay_thread *thread, const char *format, ...) {
  FORMAT_INTO(text);
  tb__diverge_at(thread->serial, thread->turn, thread->recorded.actor, text);
}

static const char *name_of_step(const struct replay_thread *thread, const struct entry *step) {
  struct reader detail = {thread->detail.data, thread->detail.data + thread->detail.size};
  if (step->kind != ENTRY_DETAIL || thread->detail_kind != DETAIL_KERNEL_CALL)
    return step->kind == ENTRY_SPAWN ? "a spawn" : step->kind == ENTRY_SENT ? "the turn to end" : "a system call";
  const char *name = tb__call_spec((long)tb__call_head_read(&detail).number, (long[6]){0}).name;
  return name ? tb__format("the recorded %s", name) : "a system call";
}

void tb__diverge_in_turn(const struct replay_thread *thread, const struct entry *step, const char *format, ...) {
  FORMAT_INTO(happened);
  tb__diverge_thread(thread, "expected %s, but %s", name_of_step(thread, step), happened);
}

void tb__diverge_on_contents(const struct serial *serial, const struct envelope *found) {
  bool callback = found->kind == ENVELOPE_CALLBACK;
  uint64_t author = callback ? envelope_route(found)->promise->value->sender : found->sender;
  tb__diverge(serial, "the message %s%s from %s (actor %" PRIu64 ") has other contents than when recorded",
              found->message->name, callback ? ", or the result" : "", name_of(serial, author), author);
}

void tb__diverge_on_message(const struct serial *serial, const struct envelope *found) {
  const struct entry *entry = serial->recorded.message;
  const tb_message *message = tb__method_message(serial->actor->class, entry->method);
  const char *name = message ? message->name : "a message that its class lacks";
  if (entry->kind == ENTRY_EXTERNAL)
    tb__diverge(serial, "the message that came from outside does not fit %s", name);
  char *expected = tb__format("%s from %s (actor %" PRIu64 ")", name, name_of(serial, entry->sender), entry->sender);
  if (entry->kind != ENTRY_PROMISE_MESSAGE && !found)
    tb__diverge(serial, "expected %s, but no message from there is waiting", expected);
  if (entry->kind != ENTRY_PROMISE_MESSAGE)
    tb__diverge(serial, "expected %s, but the message is %s", expected, found->message->name);
  if (!found)
    tb__diverge(serial, "expected %s through a promise that actor %" PRIu64 " settled, but it has not come", expected,
                entry->resolver);
  tb__diverge(serial,
              "expected %s through a promise that actor %" PRIu64 " settled, but the message is %s, and actor %" PRIu64
              " settled its promise",
              expected, entry->resolver, found->message->name, (uint64_t)envelope_route(found)->promise->value->sender);
}
