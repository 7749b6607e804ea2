#include <turnback/supervisor.h>

#include "core/actor/actor.h"
#include "core/io/close.h"
#include "core/run/monitor.h"
#include "core/run/turn.h"

#include <stdio.h>

#define DEFAULT_RESTARTS 3
#define DEFAULT_PERIOD (5 * SECOND)

/* `lifeline` is a promise that the owner owes. A watch that travelled as a message could miss an early failure. */
TB_MESSAGE(tb_supervisor_start, (tb_promise *, lifeline));
TB_MESSAGE(tb_supervisor_find, (uint64_t, index));

enum child_state {
  CHILD_DOWN, /* and to be started */
  CHILD_RUNNING,
  CHILD_KILLED, /* and yet to stop */
  CHILD_DONE,
};

struct child {
  const tb_class *actor_class;
  void *state;
  char *name;
  enum child_state now;
  tb_ref actor;
  tb_promise *place; /* kept; stands for the present actor, or the next */
  tb_resolver placing;
};

struct supervisor {
  tb_ref owner;
  tb_restarts limits;
  struct child *children;
  size_t count;
  int64_t *restarts; /* the times of those in the last period, oldest first */
  size_t restart_count;
  bool is_ending;
  tb_blob *failure; /* kept; with which it ends, or NULL */
  struct closing closing;
};

static void expect_start(struct child *child) {
  tb_promise_drop(child->place);
  child->place = tb_promise_keep(tb_promise_new(&child->placing));
}

static void start_child(struct child *child) {
  child->actor = tb_spawn_named(child->actor_class, child->state, "%s", child->name);
  child->now = CHILD_RUNNING;
  actor_at(child->actor.slot_)->is_supervised = true;
  tb_watch(child->actor);
  TB_SEND(child->actor, tb_start);
  TB_RESOLVE(child->placing, tb_target, child->actor);
}

static void kill_children(struct supervisor *self, const char *reason) {
  for (struct child *child = self->children; child < self->children + self->count; child++) {
    if (child->now != CHILD_RUNNING)
      continue;
    child->now = CHILD_KILLED;
    expect_start(child);
    tb_kill(child->actor, reason);
  }
}

static size_t count_children(const struct supervisor *self, enum child_state state) {
  size_t count = 0;
  for (size_t i = 0; i < self->count; i++)
    count += self->children[i].now == state;
  return count;
}

/* Nothing starts, and it does not stop, while a child that it has killed is still there. */
static void go_on(struct supervisor *self) {
  if (count_children(self, CHILD_KILLED))
    return;
  for (size_t i = 0; i < self->count && !self->is_ending; i++)
    if (self->children[i].now == CHILD_DOWN)
      start_child(&self->children[i]);
  if (count_children(self, CHILD_RUNNING))
    return;
  tb_unwatch(self->owner);
  end_closing(&self->closing);
  if (self->failure)
    tb_fail(tb_blob_data(self->failure));
}

static void begin_ending(struct supervisor *self, const char *reason, bool fails) {
  if (!self->is_ending && fails)
    self->failure = tb_blob_copy(reason, strlen(reason));
  self->is_ending = true;
  kill_children(self, reason);
}

static bool may_restart(struct supervisor *self) {
  int64_t now = tb_monotonic();
  size_t old = 0;
  while (old < self->restart_count && now - self->restarts[old] >= self->limits.period)
    old++;
  size_t recent = self->restart_count - old;
  int64_t *times = tb_alloc((recent + 1) * sizeof *times);
  if (recent)
    memcpy(times, self->restarts + old, recent * sizeof *times);
  tb_free(self->restarts);
  times[recent] = now;
  self->restarts = times;
  return (self->restart_count = recent + 1) <= self->limits.most;
}

static void child_failed(struct supervisor *self, const struct child *child, const char *reason) {
  char words[512];
  if (may_restart(self)) {
    snprintf(words, sizeof words, "it is restarted together with %s", child->name);
    if (self->limits.all)
      kill_children(self, words);
    return;
  }
  snprintf(words, sizeof words, "there were too many restarts; the last to fail was %s, because %s", child->name,
           reason);
  begin_ending(self, words, true);
  tb_kill(self->owner, words);
}

static void child_stopped(struct supervisor *self, struct child *child, const struct tb_stopped *stopped) {
  bool was_running = child->now == CHILD_RUNNING;
  child->now = was_running && !stopped->failed ? CHILD_DONE : CHILD_DOWN;
  if (!was_running || !stopped->failed)
    return;
  expect_start(child);
  child_failed(self, child, tb_blob_data(stopped->reason));
}

static void on_start(void *state, const void *args) {
  struct supervisor *self = state;
  TB_THEN(((const struct tb_supervisor_start *)args)->lifeline, tb_watch_ends, self->owner);
  for (size_t i = 0; i < self->count; i++)
    expect_start(&self->children[i]);
  go_on(self);
}

static void on_stopped(void *state, const void *args) {
  struct supervisor *self = state;
  const struct tb_stopped *stopped = args;
  if (tb_id(stopped->actor) == tb_id(self->owner) && stopped->failed)
    begin_ending(self, "the owner of its supervisor has failed", false);
  for (struct child *child = self->children; child < self->children + self->count; child++)
    if (tb_id(child->actor) == tb_id(stopped->actor))
      child_stopped(self, child, stopped);
  go_on(self);
}

static void on_find(void *state, const void *args) {
  const struct supervisor *self = state;
  uint64_t index = ((const struct tb_supervisor_find *)args)->index;
  if (index >= self->count)
    tb_reject("the supervisor has no such child");
  else if (self->children[index].now == CHILD_DONE)
    tb_reject("that child is done");
  else
    tb_forward(self->children[index].place);
}

static void on_close(void *state, const void *args) {
  begin_closing(&((struct supervisor *)state)->closing);
  begin_ending(state, "its supervisor was closed", false);
  go_on(state);
}

static void on_killed(void *state, const void *args) {
  const tb_blob *reason = ((const struct tb_killed *)args)->reason;
  begin_ending(state, reason ? tb_blob_data(reason) : "", true);
  go_on(state);
}

static void destroy(void *state) {
  struct supervisor *self = state;
  for (struct child *child = self->children; child < self->children + self->count; child++) {
    tb_free(child->state);
    tb_free(child->name);
    tb_promise_drop(child->place);
  }
  tb_free(self->children);
  tb_free(self->restarts);
  tb_blob_drop(self->failure);
  tb_promise_drop(self->closing.promise);
}

static const tb_class supervisor_class = {
    .name = "supervisor",
    .state_size = sizeof(struct supervisor),
    .methods = TB_METHODS(TB_ON(tb_supervisor_start, on_start), TB_ON(tb_stopped, on_stopped),
                          TB_ON(tb_supervisor_find, on_find), TB_ON(tb_close, on_close), TB_ON(tb_killed, on_killed)),
    .destroy = destroy,
    .built_in_ = true,
};

static void *copy_of(const void *bytes, size_t size) {
  return bytes && size ? memcpy(tb_alloc(size), bytes, size) : NULL;
}

static struct child copy_child(const tb_child *given) {
  const tb_class *actor_class = given->actor_class;
  if (!actor_class || !actor_class->name || !actor_class->methods || !tb__method_search(actor_class, &tb_start_message))
    tb__fatal("a supervisor's child needs a class with a name, and a method for tb_start");
  const char *name = given->name ? given->name : actor_class->name;
  return (struct child){actor_class, copy_of(given->state, actor_class->state_size), copy_of(name, strlen(name) + 1)};
}

tb_ref tb_supervise(const tb_child *children, size_t count, const tb_restarts *restarts) {
  struct supervisor state = {tb_self(), restarts ? *restarts : (tb_restarts){0}, .count = count};
  state.limits.most = state.limits.most ? state.limits.most : DEFAULT_RESTARTS;
  state.limits.period = state.limits.period > 0 ? state.limits.period : DEFAULT_PERIOD;
  state.children = tb_alloc(larger(count, 1) * sizeof *state.children);
  for (size_t i = 0; i < count; i++)
    state.children[i] = copy_child(&children[i]);
  tb_ref supervisor = tb_spawn(&supervisor_class, &state);
  TB_SEND(supervisor, tb_supervisor_start, tb_promise_new(&(tb_resolver){0}));
  return supervisor;
}

tb_promise *tb_supervised(tb_ref supervisor, size_t index) {
  return TB_ASK(supervisor, tb_supervisor_find, index);
}
