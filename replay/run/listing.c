#include "replay/run/listing.h"

#include "core/actor/retired_names.h"
#include "core/message/promise.h"
#include "core/outside/address_area.h"
#include "core/run/lifecycle.h"
#include "core/run/turn.h"
#include "replay/check/digests.h"
#include "replay/inspect/describe.h"
#include "replay/inspect/variables.h"
#include "replay/protocol/answers.h"
#include "replay/seal/guard.h"
#include "replay/state/backlog.h"

#include <link.h>
#include <sys/auxv.h>

static struct actor_filter wanted;

static bool is_wanted(const struct actor *actor) {
  return tb__filter_passes(wanted, actor);
}

static bool is_wanted_and_shows(const struct actor *actor) {
  return (actor->class->inspect || actor->class->check) && is_wanted(actor);
}

/* The actors that are shown, by id. */
static struct {
  uint64_t *ids;
  struct writer *descriptions;
  size_t count;
  uint64_t position;
} shown;

static struct writer *description_of(const struct actor *actor) {
  const uint64_t *found = bsearch(&(uint64_t){actor_id(actor)}, shown.ids, shown.count, sizeof *found, compare_numbers);
  return found ? &shown.descriptions[found - shown.ids] : NULL;
}

static void describe_after_turn(struct worker *worker, const struct actor *actor) {
  struct writer *description =
      ((struct replay_thread *)worker->hook_state)->turn < shown.position ? description_of(actor) : NULL;
  if (description && !worker->stopping)
    tb__describe_actor(description, actor);
}

static struct replay_thread *suspended_thread_of(const struct serial *serial, const struct actor *actor) {
  EACH_REPLAY_THREAD(serial, thread) {
    if (thread->actor == actor && thread->state != THREAD_IDLE && thread->state != THREAD_SKIPPED)
      return thread;
  }
  return NULL;
}

static void describe_midway(struct writer *out, const struct actor *actor) {
  tb__write_number(out, actor_id(actor));
  tb__write_text(out, actor_name(actor));
  tb__write_number(out, false);
  tb__write_text(out, "");
  tb__write_number(out, false);
  tb__write_text(out, "");
  tb__write_text(out, "was not called, since the recording ends in the middle of a turn");
}

/* The position is after every turn before it, and before all others. An actor whose earlier turn is suspended is so
 * shown as that turn leaves it, and one whose later turn has begun, as it was before. */
static void send_states_between_turns(struct serial *serial, struct actor **actors, size_t count) {
  shown.ids = tb__allocate(count * sizeof *shown.ids);
  shown.descriptions = tb__allocate(count * sizeof *shown.descriptions);
  shown.position = serial->turn;
  for (; shown.count < count; shown.count++) {
    const struct replay_thread *thread = suspended_thread_of(serial, actors[shown.count]);
    shown.ids[shown.count] = actor_id(actors[shown.count]);
    if (!thread)
      tb__describe_actor(&shown.descriptions[shown.count], actors[shown.count]);
    else if (thread->held_back)
      shown.descriptions[shown.count] = thread->description;
  }
  tb__serial_after_handlers(describe_after_turn);
  tb__serial_finish_turns_before(serial, shown.position);
  EACH_REPLAY_THREAD(serial, thread) {
    if (thread->state == THREAD_WAITING && !thread->held_back && thread->turn < shown.position &&
        description_of(thread->actor))
      describe_midway(description_of(thread->actor), thread->actor);
  }
  for (const struct writer *description = shown.descriptions; description < shown.descriptions + count; description++)
    if (description->size) {
      tb__write_bytes(tb__answer_begin(CONTROL_ACTOR), description->data, description->size);
      tb__answer_queue();
    }
}

void tb__send_states(struct serial *serial, struct reader *fields) {
  size_t count;
  wanted = tb__filter_read(fields);
  tb__guard_install(serial->status_page, NULL);
  tb__digests_enable(false);
  AUTO_FREE struct actor **actors = tb__actors_by_id(is_wanted_and_shows, &count);
  if (serial->suspended)
    return send_states_between_turns(serial, actors, count);
  for (size_t i = 0; i < count; i++) {
    tb__describe_actor(tb__answer_begin(CONTROL_ACTOR), actors[i]);
    tb__answer_queue();
  }
}

/* Ids are dealt out in blocks, one to each worker. */
static bool is_unborn(uint64_t id) {
  for (unsigned i = 0; i < tb__runtime.worker_count; i++)
    if (id >= tb__runtime.workers[i].next_id && id < tb__runtime.workers[i].id_limit)
      return true;
  return id >= tb__first_unclaimed_id();
}

void tb__send_lookup(const struct serial *serial, struct reader *fields) {
  uint64_t count = 0, id = 0, turns = 0;
  wanted = tb__filter_read(fields);
  EACH_ACTOR(actor) {
    if (!is_wanted(actor))
      continue;
    count++;
    id = larger(id, actor_id(actor));
    turns = larger(turns, actor->turns);
  }
  struct writer *out = tb__answer_begin(CONTROL_FOUND);
  tb__write_number(out, count);
  tb__write_number(out, id);
  tb__write_number(out, turns);
  tb__write_number(out, wanted.id ? !serial->highest_id && is_unborn(wanted.id)
                                  : !strchr(wanted.name, '*') && !tb__name_may_be_retired(wanted.name));
  tb__answer_send();
}

static tb_inspector begin_items(void) {
  return tb__item_writer(tb__answer_begin(CONTROL_ITEMS));
}

static void end_items(tb_inspector *items) {
  tb__write_number(items->context, ITEM_END);
  tb__answer_queue();
}

struct letter {
  struct envelope *envelope;
  uint64_t rank, place;
};

static int compare_letters(const void *a, const void *b) {
  const struct letter *first = a, *second = b;
  return first->rank != second->rank ? compare_numbers(&first->rank, &second->rank)
                                     : compare_numbers(&first->place, &second->place);
}

/* The prepared one, and then the others as they came. The caller frees the array. */
static struct letter *letters_of(const struct serial *serial, struct actor *actor, size_t *count) {
  struct letter *letters = NULL;
  *count = 0;
  if (serial->envelope && serial->actor == actor)
    *APPEND(letters, *count) = (struct letter){serial->envelope};
  tb__backlog_return(actor);
  for (struct envelope *envelope = mailbox_first(&actor->mailbox); envelope; envelope = envelope_next(envelope)) {
    struct letter letter = {envelope, envelope->stamp, *count};
    *APPEND(letters, *count) = letter;
  }
  if (letters)
    qsort(letters, *count, sizeof *letters, compare_letters);
  return letters;
}

static void list_actor(const struct serial *serial, struct actor *actor) {
  size_t waiting;
  free(letters_of(serial, actor, &waiting));
  tb_inspector items = begin_items();
  tb_show_uint(&items, "id", actor_id(actor));
  tb_show_text(&items, "name", actor_name(actor));
  tb_show_text(&items, "class", actor->class->name);
  tb_show_uint(&items, "turns", actor->turns);
  tb_show_uint(&items, "waiting", waiting);
  tb_show_uint(&items, "address", (uintptr_t)actor->state);
  tb_show_uint(&items, "size", actor->class->state_size);
  tb_show_list(&items, "messages");
  for (const tb_method *method = actor->class->methods; method->message; method++)
    tb_show_text(&items, NULL, method->message->name);
  tb_show_end(&items);
  end_items(&items);
}

static void list_mailbox(const struct serial *serial, struct actor *actor) {
  size_t count;
  AUTO_FREE struct letter *letters = letters_of(serial, actor, &count);
  for (size_t i = 0; i < count; i++) {
    struct writer *out = tb__answer_begin(CONTROL_TURN);
    tb__write_number(out, letters[i].envelope == serial->envelope ? serial->turn : 0);
    tb__describe_message(out, actor, tb__serial_actor(serial, letters[i].envelope->sender), letters[i].envelope, false);
    tb__answer_queue();
  }
}

/* An unsettled promise has one resolver: with an actor, or in an envelope that waits in a mailbox or for a promise. */
struct pending {
  const tb_promise *promise;
  const struct actor *actor;
  const struct envelope *envelope;
  size_t after; /* the number of that other promise, from 1 */
};

static struct {
  struct pending *items, carrier;
  size_t count;
} pendings;

static void add_pending(const tb_promise *promise, struct pending where) {
  where.promise = promise;
  *APPEND(pendings.items, pendings.count) = where;
}

static void add_resolver(struct worker *worker, tb_resolver *resolver, struct envelope *envelope) {
  (void)worker, (void)envelope;
  add_pending(resolver->promise_, pendings.carrier);
}

static void add_carried(struct envelope *envelope, const struct actor *actor, size_t after) {
  pendings.carrier = (struct pending){NULL, actor, envelope, after};
  if (envelope->reply)
    add_pending(envelope->reply, pendings.carrier);
  tb__envelope_each_resolver(NULL, envelope, add_resolver);
}

static void show_waiter(tb_inspector *items, const struct serial *serial, const struct envelope *waiter) {
  const struct actor *sender = tb__serial_actor(serial, waiter->sender);
  tb_show_object(items, NULL);
  tb_show_text(items, "kind",
               waiter->kind == ENVELOPE_CALLBACK ? "callback"
               : waiter->kind == ENVELOPE_FOLLOW ? "forward"
                                                 : "send");
  tb_show_text(items, "actor", sender ? actor_name(sender) : NULL);
  tb_show_text(items, "message", waiter->message->name);
  tb_show_end(items);
}

static void list_promise(const struct serial *serial, size_t index) {
  struct pending pending = pendings.items[index];
  tb_inspector items = begin_items();
  tb_show_uint(&items, "number", index + 1);
  tb_show_text(&items, "actor", pending.actor ? actor_name(pending.actor) : NULL);
  tb_show_text(&items, "message",
               pending.envelope && pending.envelope->kind != ENVELOPE_FOLLOW ? pending.envelope->message->name : NULL);
  tb_show_uint(&items, "after", pending.after);
  tb_show_list(&items, "waiters");
  for (struct envelope *waiter = pending.promise->waiters; waiter; waiter = envelope_next(waiter)) {
    show_waiter(&items, serial, waiter);
    add_carried(waiter, waiter->kind == ENVELOPE_CALLBACK ? tb__serial_actor(serial, waiter->sender) : NULL, index + 1);
  }
  tb_show_end(&items);
  end_items(&items);
}

static void gather_promises(const struct serial *serial, struct actor *actor) {
  size_t count;
  AUTO_FREE struct letter *letters = letters_of(serial, actor, &count);
  for (const tb_promise *owed = actor->owed; owed; owed = owed->next_owed)
    add_pending(owed, (struct pending){.actor = actor});
  for (size_t i = 0; i < count; i++)
    add_carried(letters[i].envelope, actor, 0);
}

static int show_thread_data(struct dl_phdr_info *file, size_t size, void *items) {
  (void)size;
  tb_show_object(items, NULL);
  tb_show_uint(items, "base", file->dlpi_addr);
  tb_show_uint(items, "address", (uintptr_t)file->dlpi_tls_data);
  tb_show_end(items);
  return 0;
}

/* What a debugger needs to find the code. */
static void list_layout(const struct serial *serial) {
  tb_inspector items = begin_items();
  const struct actor *actor = serial->envelope ? serial->actor : NULL;
  unsigned method = actor ? tb__method_search(actor->class, serial->envelope->message) : 0;
  tb_show_uint(&items, "turn_run", (uintptr_t)tb__turn_run);
  tb_show_uint(&items, "take_turn", (uintptr_t)tb__serial_take_turn);
  tb_show_uint(&items, "area", (uintptr_t)tb__area(0));
  tb_show_uint(&items, "trusted", (uintptr_t)tb__trusted_start);
  tb_show_uint(&items, "handler",
               !method         ? 0
               : serial->guest ? (uintptr_t)serial->guest->first_code(actor, serial->envelope)
                               : (uintptr_t)tb__method_code(actor->class, method));
  tb_show_uint(&items, "goes_on", serial->guest ? (uintptr_t)serial->guest->goes_on : 0);
  tb_show_uint(&items, "entry", getauxval(AT_ENTRY));
  tb_show_uint(&items, "headers", getauxval(AT_PHDR));
  tb_show_uint(&items, "header_count", getauxval(AT_PHNUM));
  tb_show_uint(&items, "thread_pointer", (uintptr_t)thread_pointer_here());
  tb_show_list(&items, "thread_data");
  dl_iterate_phdr(show_thread_data, &items);
  tb_show_end(&items);
  tb_show_list(&items, "files");
  for (const struct link_map *file = _r_debug.r_map; file; file = file->l_next) {
    tb_show_object(&items, NULL);
    tb_show_text(&items, "path", file->l_name);
    tb_show_uint(&items, "map", (uintptr_t)file);
    tb_show_uint(&items, "base", file->l_addr);
    tb_show_uint(&items, "dynamic", (uintptr_t)file->l_ld);
    tb_show_end(&items);
  }
  tb_show_end(&items);
  end_items(&items);
}

static void list_stack(const struct serial *serial, struct actor *actor) {
  if (!serial->guest)
    return;
  struct writer *out = tb__answer_begin(CONTROL_STACK);
  tb__write_number(out, actor_id(actor));
  tb__write_text(out, actor_name(actor));
  serial->guest->write_stack(out, actor);
  tb__answer_queue();
}

void tb__send_list(struct serial *serial, struct reader *fields) {
  static void (*const visits[])(const struct serial *, struct actor *) = {[LIST_ACTORS] = list_actor,
                                                                          [LIST_MAILBOX] = list_mailbox,
                                                                          [LIST_PROMISES] = gather_promises,
                                                                          [LIST_STACKS] = list_stack};
  uint64_t kind = tb__read_number(fields);
  wanted = tb__filter_read(fields);
  if (kind == LIST_LAYOUT)
    list_layout(serial);
  while (kind == LIST_VARIABLES && fields->at < fields->end) {
    tb_inspector items = begin_items();
    tb__variable_show(fields, &items);
    end_items(&items);
  }
  if (kind >= COUNT(visits) || !visits[kind])
    return;
  size_t count;
  AUTO_FREE struct actor **actors = tb__actors_by_id(is_wanted, &count);
  for (size_t i = 0; i < count; i++)
    visits[kind](serial, actors[i]);
  for (size_t i = 0; i < pendings.count; i++)
    list_promise(serial, i);
  pendings.count = 0;
}
