/* The server. Try it with `redis-cli -p PORT incr visits`, or with `redis-benchmark -p PORT -t incr`. */
#include "counters.h"
#include "../options.h"

#include <signal.h>

#define USAGE "usage: counters --port N [--host 127.0.0.1]\n"

TB_MESSAGE(listening);

struct server {
  const char *host;
  int port;
  struct shards shards;
};

static void on_start(struct server *server, const struct tb_start *message) {
  for (int i = 0; i < SHARDS; i++)
    server->shards.each[i] = spawn_shard(i);
  TB_THEN(tb_tcp_listen(server->host, server->port, tb_self()), listening);
}

static void on_listening(struct server *server, const struct listening *message) {
  if (tb_error()) {
    fprintf(stderr, "counters: %s\n", tb_error());
    tb_exit(1);
    return;
  }
  tb_signal_watch(SIGTERM, tb_self());
  tb_signal_watch(SIGINT, tb_self());
  fprintf(stderr, "counters: listening on port %d\n", TB_RESULT(tb_listening)->port);
}

static void on_accepted(struct server *server, const struct tb_accepted *message) {
  spawn_client(message->stream, &server->shards);
}

static void on_signal(struct server *server, const struct tb_signal *message) {
  tb_exit(0);
}

TB_HANDLERS(server_handlers, struct server, (tb_start, on_start), (listening, on_listening), (tb_accepted, on_accepted),
            (tb_signal, on_signal));
static const tb_class server_class = {.name = "server", TB_HANDLED_BY(server_handlers)};

int main(int argc, char **argv) {
  static const struct option options[] = {{"port", required_argument, NULL, 'p'},
                                          {"host", required_argument, NULL, 'a'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
  struct server server = {.host = "127.0.0.1", .port = -1};
  for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
    if (option == 'p')
      server.port = (int)whole_option("port", 0, 65535);
    else if (option == 'a')
      server.host = optarg;
    else
      return usage(USAGE, option == 'h');
  }
  return server.port < 0 || optind < argc ? usage(USAGE, false) : tb_run(&server_class, &server, NULL);
}
