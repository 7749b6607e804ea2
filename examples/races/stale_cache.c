/* A loader reads a row to fill a cache. Meanwhile the row is written and the cache invalidated; then the fill comes. */
#include "races.h"

TB_MESSAGE(read_row);
TB_MESSAGE(row, (int, version));
TB_MESSAGE(write_row);
TB_MESSAGE(fill, (int, version));
TB_MESSAGE(invalidate, (int, version));
TB_MESSAGE(load);
TB_MESSAGE(loaded);
TB_MESSAGE(update);
TB_MESSAGE(updated);

struct system {
  tb_ref database, cache;
};

static void on_read(void *version, const void *args) {
  TB_REPLY(row, *(int *)version);
}

static void on_write(void *version, const void *args) {
  TB_REPLY(row, ++*(int *)version);
}

static const tb_class database_class = {"database", sizeof(int),
                                        TB_METHODS(TB_ON(read_row, on_read), TB_ON(write_row, on_write))};

struct cache {
  int held, newest; /* versions; it holds none if 0 */
};

static void on_fill(void *state, const void *args) {
  struct cache *cache = state;
  int version = ((const struct fill *)args)->version;
  if (!fixed || version >= cache->newest)
    cache->held = version;
}

static void on_invalidate(void *state, const void *args) {
  *(struct cache *)state = (struct cache){0, ((const struct invalidate *)args)->version};
}

static const char *check(const void *state) {
  const struct cache *cache = state;
  return cache->held && cache->held < cache->newest ? "it holds a stale row" : NULL;
}

static const tb_class cache_class = {
    "cache", sizeof(struct cache), TB_METHODS(TB_ON(fill, on_fill), TB_ON(invalidate, on_invalidate)), .check = check};

static void on_load(void *state, const void *args) {
  TB_THEN(TB_ASK(((struct system *)state)->database, read_row), loaded);
}

static void on_loaded(void *state, const void *args) {
  TB_SEND(((struct system *)state)->cache, fill, TB_RESULT(row)->version);
}

static const tb_class loader_class = {"loader", sizeof(struct system),
                                      TB_METHODS(TB_ON(load, on_load), TB_ON(loaded, on_loaded))};

static void on_start(void *state, const void *args) {
  *(struct system *)state = (struct system){tb_spawn(&database_class, &(int){1}), tb_spawn(&cache_class, NULL)};
  TB_SEND(tb_spawn(&loader_class, state), load);
  TB_THEN(chore(3), update);
}

static void on_update(void *state, const void *args) {
  TB_THEN(TB_ASK(((struct system *)state)->database, write_row), updated);
}

static void on_updated(void *state, const void *args) {
  TB_SEND(((struct system *)state)->cache, invalidate, TB_RESULT(row)->version);
}

const tb_class stale_cache = {
    "writer", sizeof(struct system),
    TB_METHODS(TB_ON(tb_start, on_start), TB_ON(update, on_update), TB_ON(updated, on_updated))};
