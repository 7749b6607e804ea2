#include "replay/describe.h"

#include "core/inspect.h"
#include "core/promise.h"

static void write_item(void *out, const struct item *item) {
  tb__write_number(out, item->kind);
  if (item->kind == ITEM_END)
    return;
  tb__write_text(out, item->name);
  tb__write_number(out, item->number);
  tb__write_chars(out, item->text, item->text_size);
}

/* What a callback is about to learn: an object with the value's fields, under the value's name. */
static void write_result(struct writer *out, const struct envelope *envelope) {
  const tb_promise *promise = envelope->kind == ENVELOPE_CALLBACK ? envelope_route(envelope)->promise : NULL;
  const char *error = promise ? tb__promise_error(promise) : NULL;
  tb__write_number(out, error != NULL);
  tb__write_text(out, error ? error : promise ? promise->value->message->name : "");
  if (promise && !error)
    tb__inspect_args(&(tb_inspector){.take = write_item, .context = out}, promise->value);
  else
    tb__write_number(out, ITEM_END);
}

void tb__describe_turn(struct writer *out, const struct serial *serial) {
  const struct envelope *envelope = serial->envelope;
  const struct actor *sender = tb__serial_actor(serial, envelope->sender);
  tb__write_number(out, actor_id(serial->actor));
  tb__write_text(out, actor_name(serial->actor));
  tb__write_number(out, serial->actor->turns + 1);
  tb__write_text(out, envelope->message->name);
  tb__write_number(out, envelope->sender);
  tb__write_text(out, sender ? actor_name(sender) : "");
  tb__write_number(out, envelope_has_route(envelope) ? serial->recorded.message->resolver : 0);
  tb__write_number(out, serial->recorded.unfinished);
  tb__inspect_args(&(tb_inspector){.take = write_item, .context = out}, envelope);
  write_result(out, envelope);
}

void tb__describe_actor(struct writer *out, const struct actor *actor) {
  const char *fault = actor->class->check ? actor->class->check(actor->state) : NULL;
  tb__write_number(out, actor_id(actor));
  tb__write_text(out, actor_name(actor));
  tb__write_number(out, fault != NULL);
  tb__write_text(out, fault ? fault : "");
  tb__write_number(out, actor->class->inspect != NULL);
  if (actor->class->inspect)
    tb__inspect_state(&(tb_inspector){.take = write_item, .context = out}, actor->class, actor->state);
}
