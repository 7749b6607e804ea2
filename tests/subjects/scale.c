/* crowd N: N live actors, each of which gets a message. stream N: about N turns, among a few actors.
 * Both print a digest, and then the process's present and peak memory on standard error. */
#include "subject.h"

#define SPAWNS_A_TURN 1000
#define RUNNERS 8

TB_MESSAGE(join, (tb_ref, founder));
TB_MESSAGE(joined, (uint64_t, id));
TB_MESSAGE(baton, (uint64_t, hops), (tb_ref, founder));

struct founder {
  uint64_t spawned, answered, expected, digest;
};

/* As the founder is destroyed: all actors are still there, and a turn may not read files. */
static void report_memory(void *state) {
  char line[256];
  FILE *status = fopen("/proc/self/status", "r");
  while (status && fgets(line, sizeof line, status))
    if (strncmp(line, "VmRSS:", strlen("VmRSS:")) == 0 || strncmp(line, "VmHWM:", 6) == 0)
      fputs(line, stderr);
  if (status)
    fclose(status);
}

static void on_join(void *state, const void *args) {
  TB_SEND(*(tb_ref *)state = ((const struct join *)args)->founder, joined, tb_id(tb_self()));
}

static void on_baton(void *state, const void *args) {
  const struct baton *baton = args;
  if (baton->hops)
    TB_SEND(*(tb_ref *)state, baton, baton->hops - 1, baton->founder);
  else
    TB_SEND(baton->founder, joined, tb_id(tb_self()));
}

static const tb_class member_class = {.name = "member",
                                      .state_size = sizeof(tb_ref),
                                      .methods = TB_METHODS(TB_ON(join, on_join), TB_ON(baton, on_baton))};

static void spawn_more(struct founder *founder) {
  for (int i = 0; i < SPAWNS_A_TURN && founder->spawned < founder->expected; i++, founder->spawned++)
    TB_SEND(tb_spawn(&member_class, NULL), join, tb_self());
}

static void on_joined(void *state, const void *args) {
  struct founder *founder = state;
  founder->digest = founder->digest * 31 + ((const struct joined *)args)->id;
  if (++founder->answered == founder->expected) {
    printf("%" PRIu64 " answered, digest %" PRIx64 "\n", founder->answered, founder->digest);
  } else if (founder->answered == founder->spawned) {
    spawn_more(founder);
  }
}

static void on_start_crowd(void *state, const void *args) {
  ((struct founder *)state)->expected = word_number(0);
  spawn_more(state);
}

TB_MESSAGE(follow, (tb_ref, next));

static void on_follow(void *state, const void *args) {
  *(tb_ref *)state = ((const struct follow *)args)->next;
}

static const tb_class runner_class = {.name = "runner",
                                      .state_size = sizeof(tb_ref),
                                      .methods = TB_METHODS(TB_ON(follow, on_follow), TB_ON(baton, on_baton))};

TB_MESSAGE(ready, (tb_ref, first), (tb_ref, last));

static void on_start_stream(void *state, const void *args) {
  tb_ref last = tb_spawn(&runner_class, NULL), first = last;
  for (int i = 1; i < RUNNERS; i++)
    first = tb_spawn(&runner_class, &first);
  TB_THEN(TB_ASK(last, follow, first), ready, first, last);
}

static void on_ready(void *state, const void *args) {
  const struct ready *ring = args;
  *(struct founder *)state = (struct founder){.spawned = 4, .expected = 4};
  for (int i = 0; i < 4; i++)
    TB_SEND(i % 2 ? ring->first : ring->last, baton, word_number(0) / 4 + i, tb_self());
}

static const tb_class founder = {.name = "founder",
                                 .state_size = sizeof(struct founder),
                                 .methods = TB_METHODS(TB_ON(tb_start, on_start_crowd), TB_ON(joined, on_joined)),
                                 .destroy = report_memory};

int crowd_main(void) {
  return tb_run(&founder, NULL, NULL);
}

static const tb_class starter = {
    .name = "starter",
    .state_size = sizeof(struct founder),
    .methods = TB_METHODS(TB_ON(tb_start, on_start_stream), TB_ON(ready, on_ready), TB_ON(joined, on_joined)),
    .destroy = report_memory};

int stream_main(void) {
  return tb_run(&starter, NULL, NULL);
}
