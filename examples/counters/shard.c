/* A shard holds some of the counters, in a hash table. */
#include "counters.h"

#include <stdlib.h>
#include <string.h>

#define FIRST_BUCKETS 64

struct counter {
  struct counter *next;
  int64_t value;
  size_t key_size;
  char key[];
};

struct shard {
  struct counter **buckets;
  size_t bucket_count, count;
  uint64_t commands;
};

static void *allocate(size_t count, size_t size) {
  void *memory = calloc(count, size);
  if (!memory)
    abort();
  return memory;
}

/* The link that leads to the key's counter, or at which one would go. */
static struct counter **link_to(const struct shard *shard, const void *key, size_t size) {
  struct counter **link = &shard->buckets[hash_of(key, size) / SHARDS % shard->bucket_count];
  while (*link && ((*link)->key_size != size || memcmp((*link)->key, key, size) != 0))
    link = &(*link)->next;
  return link;
}

static void grow(struct shard *shard) {
  struct shard old = *shard;
  shard->bucket_count = old.bucket_count ? 2 * old.bucket_count : FIRST_BUCKETS;
  shard->buckets = allocate(shard->bucket_count, sizeof(void *));
  for (size_t i = 0; i < old.bucket_count; i++)
    for (struct counter *counter = old.buckets[i], *next; counter; counter = next) {
      next = counter->next;
      counter->next = NULL;
      *link_to(shard, counter->key, counter->key_size) = counter;
    }
  free(old.buckets);
}

static struct answer carry_out(struct shard *shard, struct counter **link, const struct command *command) {
  struct counter *counter = *link;
  if (command->operation == GET)
    return (struct answer){counter ? counter->value : 0, .outcome = counter ? IS_TEXT : IS_MISSING};
  if (command->operation == DELETE) {
    *link = counter ? counter->next : NULL;
    shard->count -= counter != NULL;
    struct answer answer = {counter != NULL, .outcome = IS_NUMBER};
    free(counter);
    return answer;
  }
  if (!counter) {
    size_t size = tb_blob_size(command->key);
    counter = *link = allocate(1, sizeof *counter + size);
    memcpy(counter->key, tb_blob_data(command->key), counter->key_size = size);
    shard->count++;
  }
  int64_t value = command->number;
  if (command->operation == ADD && __builtin_add_overflow(counter->value, command->number, &value))
    return (struct answer){.outcome = IS_OVERFLOW};
  return (struct answer){counter->value = value, .outcome = command->operation == ADD ? IS_NUMBER : IS_OK};
}

static void on_command(struct shard *shard, const struct command *command) {
  if (shard->count >= shard->bucket_count)
    grow(shard);
  shard->commands++;
  struct answer answer =
      carry_out(shard, link_to(shard, tb_blob_data(command->key), tb_blob_size(command->key)), command);
  TB_SEND(command->client, answer, answer.number, command->serial, answer.outcome);
}

static void inspect(const void *state, tb_inspector *out) {
  const struct shard *shard = state;
  tb_show_uint(out, "counters", shard->count);
  tb_show_uint(out, "commands", shard->commands);
}

static void destroy(void *state) {
  struct shard *shard = state;
  for (size_t i = 0; i < shard->bucket_count; i++)
    for (struct counter *counter = shard->buckets[i], *next; counter; counter = next) {
      next = counter->next;
      free(counter);
    }
  free(shard->buckets);
}

TB_HANDLERS(shard_handlers, struct shard, (command, on_command));
static const tb_class shard_class = {
    .name = "shard", TB_HANDLED_BY(shard_handlers), .inspect = inspect, .destroy = destroy};

tb_ref spawn_shard(int number) {
  return tb_spawn_named(&shard_class, NULL, "shard%d", number);
}
