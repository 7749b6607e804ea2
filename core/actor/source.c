#include "core/actor/source.h"

#include "core/sched/parking.h"
#include "core/sched/scheduler.h"

#define DEPARTURE_TIMEOUT SECOND
#define DEFAULT_WINDOW ((size_t)256 << 10)

/* All of it is guarded by `gate`. */
struct tb_source {
  tb_source_options options;
  struct actor *actor; /* NULL once it has stopped, or the source is closed */
  tb_source *next;     /* of that actor's */
  size_t backlog;      /* bytes sent and not yet handled */
  size_t references;   /* one for its user, and one for each ticket */
  bool full;
  bool departing; /* `gone` has been called, and it is not yet closed */
  pthread_cond_t room;
};

static pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t departed = PTHREAD_COND_INITIALIZER;
static size_t departing;
static bool refusing, abandoned;

void tb__sources_hold(void) {
  pthread_mutex_lock(&gate);
}

void tb__sources_release(void) {
  pthread_mutex_unlock(&gate);
}

void tb__sources_refuse(void) {
  if (abandoned)
    return;
  pthread_mutex_lock(&gate);
  refusing = true;
  pthread_mutex_unlock(&gate);
}

void tb__sources_await(void) {
  if (abandoned)
    return;
  struct timespec deadline = to_timespec(tb__clock(CLOCK_MONOTONIC) + DEPARTURE_TIMEOUT);
  pthread_mutex_lock(&gate);
  while (departing && pthread_cond_clockwait(&departed, &gate, CLOCK_MONOTONIC, &deadline) == 0)
    continue;
  refusing = false;
  pthread_mutex_unlock(&gate);
}

void tb__sources_abandon(void) {
  abandoned = true;
}

static struct actor *performer(const char *function) {
  if (!tb__worker || !tb__worker->performer)
    tb__fatal("%s may be called only inside a system call's `perform`, which replay does not run", function);
  return tb__worker->performer;
}

tb_source *tb_source_open(const tb_source_options *options) {
  struct actor *actor = performer(__func__);
  tb_source *source = tb__allocate(sizeof *source);
  *source = (tb_source){.actor = actor, .references = 1, .room = PTHREAD_COND_INITIALIZER};
  if (options)
    source->options = *options;
  if (!source->options.window)
    source->options.window = DEFAULT_WINDOW;
  actor->is_source = true;
  actor->plain_id = 0;
  solo_surprise();
  actor->awaits_outside |= !source->options.background;
  pthread_mutex_lock(&gate);
  source->next = actor->sources;
  actor->sources = source;
  pthread_mutex_unlock(&gate);
  if (!source->options.background)
    tb__parking_expect(1);
  return source;
}

void *tb_source_context(void) {
  struct actor *actor = performer(__func__);
  pthread_mutex_lock(&gate);
  void *context = actor->sources ? actor->sources->options.context : NULL;
  pthread_mutex_unlock(&gate);
  return context;
}

static void detach(tb_source *source) {
  tb_source **link = &source->actor->sources;
  while (*link != source)
    link = &(*link)->next;
  *link = source->next;
  source->actor = NULL;
  pthread_cond_broadcast(&source->room);
  if (!source->options.background)
    tb__parking_expect(-1);
}

static void unreference(tb_source *source) {
  if (--source->references)
    return;
  pthread_cond_destroy(&source->room);
  free(source);
}

void tb_source_close(tb_source *source) {
  if (abandoned || !source)
    return;
  pthread_mutex_lock(&gate);
  if (source->departing && !--departing)
    pthread_cond_signal(&departed);
  if (source->actor)
    detach(source);
  unreference(source);
  pthread_mutex_unlock(&gate);
}

void tb__sources_disown(struct actor *actor) {
  actor->is_source = false;
  if (abandoned)
    return;
  pthread_mutex_lock(&gate);
  for (tb_source *source; (source = actor->sources);) {
    detach(source);
    if (!source->options.gone)
      continue;
    source->departing = true;
    departing++;
    source->options.gone(source->options.context);
  }
  pthread_mutex_unlock(&gate);
}

static void count_blob(tb_blob **blob, void *bytes) {
  *(size_t *)bytes += tb_blob_size(*blob);
}

static void post(tb_source *source, struct envelope *envelope) {
  struct ticket ticket = {source, sizeof *envelope + sizeof ticket + envelope->message->size};
  tb__envelope_each_blob(envelope, count_blob, &ticket.bytes);
  envelope_attach(envelope, ticket);
  envelope_address(envelope, actor_ref(source->actor, 0));
  source->references++;
  source->backlog += ticket.bytes;
  source->full |= source->backlog >= source->options.window;
  if (mailbox_push(&source->actor->mailbox, envelope))
    tb__scheduler_inject(source->actor);
}

tb_flow tb__source_send(tb_source *source, struct envelope *(*make)(const tb_message *, const void *),
                        const tb_message *message, const void *args) {
  if (abandoned)
    return TB_GONE;
  pthread_mutex_lock(&gate);
  while (source->full && source->actor && !source->options.resume && !tb__worker)
    pthread_cond_wait(&source->room, &gate);
  bool wanted = source->actor && !refusing;
  if (wanted)
    post(source, make(message, args));
  tb_flow flow = !wanted ? TB_GONE : source->full && source->options.resume ? TB_FULL : TB_FLOWING;
  pthread_mutex_unlock(&gate);
  return flow;
}

void tb__ticket_return(struct ticket ticket) {
  if (abandoned)
    return;
  tb_source *source = ticket.source;
  pthread_mutex_lock(&gate);
  source->backlog -= ticket.bytes;
  if (source->full && source->backlog <= source->options.window / 2) {
    source->full = false;
    pthread_cond_broadcast(&source->room);
    if (source->actor && source->options.resume)
      source->options.resume(source->options.context);
  }
  unreference(source);
  pthread_mutex_unlock(&gate);
}
