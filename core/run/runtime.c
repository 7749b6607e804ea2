#include "core/run/runtime.h"

#include "core/actor/actor.h"
#include "core/actor/source.h"
#include "core/message/flood.h"
#include "core/message/routing.h"
#include "core/run/lifecycle.h"
#include "core/run/turn.h"
#include "core/sched/parking.h"

#define DEFAULT_STACK_BYTES ((size_t)8 << 20)

static uint64_t last_turn_count;
static enum status choose_workers(const tb_options *options, unsigned *workers) {
  const char *text = getenv("TURNBACK_WORKERS");
  if (text && *text) {
    char *end;
    long count = strtol(text, &end, 10);
    if (*end || count < 1 || count > WORKERS_MAX)
      return FAIL(STATUS_USAGE, "TURNBACK_WORKERS is '%s'; it must be a number from 1 to %d", text, WORKERS_MAX);
    *workers = (unsigned)count;
    return STATUS_OK;
  }
  *workers = options && options->workers ? options->workers : tb__usable_cores();
  if (*workers > WORKERS_MAX)
    return FAIL(STATUS_USAGE, "tb_run was asked for %u workers; the most is %d", *workers, WORKERS_MAX);
  return STATUS_OK;
}

static bool wants_checks(const tb_options *options) {
  const char *text = getenv("TURNBACK_CHECK");
  return (options && options->check) || (text && strcmp(text, "1") == 0);
}

enum status tb__runtime_open(const tb_class *actor_class, const void *state, const tb_options *options,
                             unsigned workers) {
  if (tb__runtime.workers)
    tb__fatal("tb_run was called while it was running");
  if (!workers)
    TRY(choose_workers(options, &workers));
  struct worker *all = tb__allocate_aligned(workers * sizeof *all);
  memset(all, 0, workers * sizeof *all);
  tb__allocator_open(&tb__actor_heap, AREA_ACTORS);
  for (unsigned i = 0; i < workers; i++) {
    all[i].cache.allocator = &tb__actor_heap;
    all[i].index = i;
    all[i].after_handler = wants_checks(options) ? tb__turn_check : NULL;
  }
  struct actor *first = tb__actor_first(all, actor_class, state);
  tb__runtime = (struct runtime){.workers = all, .worker_count = workers, .first_actor = first};
  tb__runtime.stack_size = options && options->stack_size ? options->stack_size : DEFAULT_STACK_BYTES;
  struct envelope *start = tb__envelope_from_outside(&tb_start_message, NULL);
  envelope_address(start, actor_ref(first, 0));
  mailbox_push(&first->mailbox, start);
  return STATUS_OK;
}

static void discard(struct worker *worker, struct envelope *envelope) {
  if (envelope->kind != ENVELOPE_SPENT)
    tb__envelope_spend(worker, envelope);
  envelope_free(worker, envelope);
}

struct worker *tb__runtime_serialize(const struct hooks *hooks) {
  struct worker *worker = tb__worker = tb__runtime.workers;
  for (struct worker *each = worker; each < worker + tb__runtime.worker_count; each++) {
    each->serial = true;
    each->foresees = false;
    each->is_solo = false;
    each->unshared = false;
    each->solo_stamp = 0;
    each->hooks = hooks;
    each->raw_writer = (struct raw_writer){0};
  }
  EACH_SLOT(actor) {
    struct envelope *envelope = mailbox_first(&actor->mailbox);
    if (!envelope)
      continue;
    actor->mailbox = (struct mailbox){0};
    for (struct envelope *next; envelope; envelope = next) {
      next = envelope_next(envelope);
      if (envelope->kind == ENVELOPE_SPENT || envelope->kind == ENVELOPE_EXTERNAL)
        discard(worker, envelope);
      else
        tb__deliver(worker, envelope);
    }
  }
  tb__outbox_flush(worker);
  if (hooks)
    tb__floods_pack(false);
  return worker;
}

uint64_t tb_turn_count(void) {
  return last_turn_count;
}

int tb__runtime_close(bool watched) {
  struct worker *worker = tb__worker = tb__runtime.workers;
  tb__sources_refuse();
  if (!worker->serial)
    tb__runtime_serialize(NULL);
  tb__actors_close(worker, watched);
  tb__sources_await();
  last_turn_count = tb__turns_so_far();

  for (unsigned i = 0; i < tb__runtime.worker_count; i++) {
    tb__run_queue_close(&worker[i].queue);
    free(worker[i].loans);
    free(worker[i].flood.runs);
  }
  tb__pools_close();
  free(worker);
  int code = tb__runtime.exit_code;
  tb__worker = NULL;
  tb__runtime = (struct runtime){0};
  return code;
}

/* Of several calls, the one that comes first in the serial order counts, so that replay returns the same code. */
void tb_exit(int code) {
  static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
  struct worker *worker = TURN_WORKER();
  struct runtime *runtime = &tb__runtime;
  UNWATCHED;
  pthread_mutex_lock(&lock);
  if (!runtime->exiting || worker->stamp < runtime->exit_stamp ||
      (worker->stamp && worker->stamp == runtime->exit_stamp && worker->index < runtime->exit_worker)) {
    runtime->exiting = true;
    runtime->exit_code = code;
    runtime->exit_stamp = worker->stamp;
    runtime->exit_worker = worker->index;
  }
  pthread_mutex_unlock(&lock);
  if (!worker->serial)
    tb__parking_end();
}

void tb_snapshot(void) {
  const struct hooks *hooks = TURN_WORKER()->hooks;
  UNWATCHED;
  if (hooks && hooks->snapshot_wanted)
    hooks->snapshot_wanted();
}

void tb__runtime_shift_pools(void) {
  for (unsigned i = 0; i < tb__runtime.worker_count; i++)
    memset(tb__runtime.workers[i].pools, 0, sizeof tb__runtime.workers[i].pools);
  tb__pools_shift();
}
