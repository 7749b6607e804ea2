/* One connection. It sends each command to its key's shard, and writes the answers in the order of the commands. A
 * client may send many before it reads any. */
#include "counters.h"
#include "request.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REPLY_BYTES_MAX 64

struct reply {
  uint8_t size; /* 0 until it is known */
  char text[REPLY_BYTES_MAX];
};

struct client {
  tb_ref stream;
  struct shards shards;
  char *part; /* of a request, whose rest is yet to come */
  size_t part_size;
  struct reply *replies; /* a ring, by serial */
  uint32_t room, asked, known, written;
  bool is_leaving;    /* it takes no more commands */
  tb_resolver ending; /* the stream closes when this is settled */
};

static void *reallocate(void *memory, size_t size) {
  if (!(memory = realloc(memory, size + 1)))
    abort();
  return memory;
}

static struct reply *reply_to(const struct client *client, uint32_t serial) {
  return &client->replies[serial & (client->room - 1)];
}

static uint32_t next_serial(struct client *client) {
  if (client->asked - client->written == client->room) {
    struct client old = *client;
    client->room = old.room ? 2 * old.room : 1;
    client->replies = reallocate(NULL, client->room * sizeof *client->replies);
    for (uint32_t serial = old.written; serial != old.asked; serial++)
      *reply_to(client, serial) = *reply_to(&old, serial);
    free(old.replies);
  }
  reply_to(client, client->asked)->size = 0;
  return client->asked++;
}

static void reply_at_once(struct client *client, const char *text) {
  struct reply *reply = reply_to(client, next_serial(client));
  reply->size = (uint8_t)snprintf(reply->text, sizeof reply->text, "%s\r\n", text);
}

/* One write takes all that are known, but only once a write is due: when none is missing, or there are many. */
static void write_replies(struct client *client) {
  char text[256 * REPLY_BYTES_MAX];
  while (client->known != client->asked && reply_to(client, client->known)->size)
    client->known++;
  while (client->known != client->written &&
         (client->known == client->asked || client->known - client->written >= 256)) {
    size_t size = 0;
    for (; client->written != client->known && size + REPLY_BYTES_MAX <= sizeof text; client->written++) {
      const struct reply *reply = reply_to(client, client->written);
      memcpy(text + size, reply->text, reply->size);
      size += reply->size;
    }
    tb_write(client->stream, text, size);
  }
  if (!client->is_leaving || client->written != client->asked)
    return;
  tb_close(client->stream);
  tb_resolve(client->ending, NULL, NULL);
  tb_stop();
}

static const struct verb {
  const char *name;
  enum operation operation;
  size_t words;
  int64_t factor;
} verbs[] = {{"incr", ADD, 2, 1}, {"decr", ADD, 2, -1}, {"incrby", ADD, 3, 1}, {"decrby", ADD, 3, -1},
             {"get", GET, 2},     {"set", SET, 3, 1},   {"del", DELETE, 2}};

/* Relayed, so that a client which floods is slowed down to the shards' pace. */
static void ask_shard(struct client *client, const struct verb *verb, const struct request *request) {
  struct word key = request->words[1];
  int64_t number = 1;
  if (request->count != verb->words)
    reply_at_once(client, "-ERR wrong number of arguments");
  else if (key.size > KEY_BYTES_MAX)
    reply_at_once(client, "-ERR a key can have at most 512 bytes");
  else if ((verb->words == 3 && !word_as_number(request->words[2], &number)) ||
           __builtin_mul_overflow(number, verb->factor, &number))
    reply_at_once(client, "-ERR value is not an integer or out of range");
  else
    TB_RELAY(client->shards.each[hash_of(key.text, key.size) % SHARDS], command, tb_self(),
             tb_blob_new(key.text, key.size), number, next_serial(client), verb->operation);
}

static void take_request(struct client *client, const struct request *request) {
  struct word name = request->words[0];
  for (const struct verb *verb = verbs; verb < verbs + sizeof verbs / sizeof *verbs; verb++)
    if (word_is(name, verb->name))
      return ask_shard(client, verb, request);
  client->is_leaving = word_is(name, "quit");
  reply_at_once(client, client->is_leaving ? "+OK" : word_is(name, "ping") ? "+PONG" : "-ERR unknown command");
}

static void on_data(struct client *client, const struct tb_data *data) {
  const char *at = tb_blob_data(data->bytes), *end = at + tb_blob_size(data->bytes);
  char *joined = client->part;
  if (joined) {
    joined = reallocate(joined, client->part_size + (size_t)(end - at));
    memcpy(joined + client->part_size, at, (size_t)(end - at));
    end = joined + client->part_size + (end - at);
    at = joined;
  }
  struct request request = {0};
  enum reading reading = READ_PART;
  while (!client->is_leaving && (reading = read_request(&at, end, &request)) == READ_WHOLE)
    if (request.count)
      take_request(client, &request);
  if (reading == READ_NONSENSE)
    reply_at_once(client, "-ERR Protocol error");
  client->is_leaving |= reading == READ_NONSENSE;
  client->part_size = client->is_leaving ? 0 : (size_t)(end - at);
  client->part = client->part_size ? memcpy(reallocate(NULL, client->part_size), at, client->part_size) : NULL;
  free(joined);
  write_replies(client);
}

static void on_answer(struct client *client, const struct answer *answer) {
  static const char *const fixed[] = {
      [IS_MISSING] = "$-1", [IS_OK] = "+OK", [IS_OVERFLOW] = "-ERR increment or decrement would overflow"};
  struct reply *reply = reply_to(client, answer->serial);
  int size = answer->outcome == IS_NUMBER
                 ? snprintf(reply->text, sizeof reply->text, ":%" PRId64 "\r\n", answer->number)
             : answer->outcome == IS_TEXT ? snprintf(reply->text, sizeof reply->text, "$%d\r\n%" PRId64 "\r\n",
                                                     snprintf(NULL, 0, "%" PRId64, answer->number), answer->number)
                                          : snprintf(reply->text, sizeof reply->text, "%s\r\n", fixed[answer->outcome]);
  reply->size = (uint8_t)size;
  write_replies(client);
}

/* A client that has finished sending still gets its answers. */
static void on_ended(struct client *client, const struct tb_ended *message) {
  client->is_leaving = true;
  client->ending = tb_defer();
  write_replies(client);
}

static void inspect(const void *state, tb_inspector *out) {
  const struct client *client = state;
  tb_show_uint(out, "asked", client->asked);
  tb_show_uint(out, "answered", client->written);
}

static void destroy(void *state) {
  free(((struct client *)state)->part);
  free(((struct client *)state)->replies);
}

TB_HANDLERS(client_handlers, struct client, (tb_data, on_data), (answer, on_answer), (tb_ended, on_ended));
static const tb_class client_class = {
    .name = "client", TB_HANDLED_BY(client_handlers), .inspect = inspect, .destroy = destroy};

tb_ref spawn_client(tb_ref stream, const struct shards *shards) {
  tb_ref client = tb_spawn(&client_class, &(struct client){stream, *shards});
  tb_read(stream, client);
  return client;
}
