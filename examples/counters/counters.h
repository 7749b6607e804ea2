/* Counters in memory, shared out among a few actors, and served in the protocol of Redis. */
#ifndef COUNTERS_H
#define COUNTERS_H

#include <turnback/io.h>

#define SHARDS 4
#define KEY_BYTES_MAX 512

enum operation {
  ADD,
  GET,
  SET,
  DELETE,
};

enum outcome {
  IS_NUMBER,
  IS_TEXT, /* a number, sent as a text */
  IS_MISSING,
  IS_OK,
  IS_OVERFLOW,
};

/* `serial` counts a connection's commands, so that it can put the answers of several shards in order. */
TB_MESSAGE(command, (tb_ref, client), (tb_blob *, key), (int64_t, number), (uint32_t, serial), (int, operation));
TB_MESSAGE(answer, (int64_t, number), (uint32_t, serial), (int, outcome));

struct shards {
  tb_ref each[SHARDS];
};

/* FNV-1a. A server that strangers can reach would want a hash with a secret key. */
static inline uint64_t hash_of(const void *key, size_t size) {
  uint64_t hash = 0xcbf29ce484222325;
  for (size_t i = 0; i < size; i++)
    hash = (hash ^ ((const unsigned char *)key)[i]) * 0x100000001b3;
  return hash ^ hash >> 32;
}

tb_ref spawn_shard(int number);
tb_ref spawn_client(tb_ref stream, const struct shards *shards);

#endif
