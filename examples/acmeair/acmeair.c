/* Starts the service in order: database, routes, port. On SIGTERM or SIGINT it answers what it has begun, and ends. */
#include "acmeair.h"
#include "../options.h"

#include <getopt.h>
#include <jansson.h>
#include <signal.h>
#include <stdlib.h>

#define USAGE "usage: acmeair --port N --db FILE [--customers 10000] [--log-replies]\n"

struct airline {
  const char *path;
  int port, customers;
  tb_ref database, server;
};

TB_MESSAGE(opened);
TB_MESSAGE(routed);
TB_MESSAGE(listening);
TB_MESSAGE(closed);
TB_MESSAGE(failed);

static void on_start(void *state, const void *args) {
  struct airline *airline = state;
  tb_promise *opened;
  airline->database = spawn_database(airline->path, airline->customers, &opened);
  airline->server = tb_http_server(NULL);
  TB_THEN(opened, opened);
}

static void on_opened(void *state, const void *args) {
  struct airline *airline = state;
  if (tb_error()) {
    fprintf(stderr, "acmeair: cannot use the database %s: %s\n", airline->path, tb_error());
    TB_THEN(close_database(((struct airline *)state)->database), failed);
    return;
  }
  tb_signal_watch(SIGTERM, tb_self());
  tb_signal_watch(SIGINT, tb_self());
  TB_THEN(spawn_gate(airline->server, airline->database), routed);
}

static void on_routed(void *state, const void *args) {
  struct airline *airline = state;
  TB_THEN(tb_http_listen(airline->server, "127.0.0.1", airline->port), listening);
}

static void on_listening(void *state, const void *args) {
  if (tb_error()) {
    fprintf(stderr, "acmeair: %s\n", tb_error());
    TB_THEN(close_database(((struct airline *)state)->database), failed);
    return;
  }
  fprintf(stderr, "acmeair: listening on http://127.0.0.1:%d" API "\n", TB_RESULT(tb_listening)->port);
}

static void on_signal(void *state, const void *args) {
  TB_THEN(tb_close(((struct airline *)state)->server), closed);
}

static void on_closed(void *state, const void *args) {
  close_database(((struct airline *)state)->database);
}

static void on_failed(void *state, const void *args) {
  tb_exit(1);
}

static const tb_class airline_class = {
    .name = "airline",
    .state_size = sizeof(struct airline),
    .methods = TB_METHODS(TB_ON(tb_start, on_start), TB_ON(opened, on_opened), TB_ON(routed, on_routed),
                          TB_ON(listening, on_listening), TB_ON(tb_signal, on_signal), TB_ON(closed, on_closed),
                          TB_ON(failed, on_failed)),
};

int main(int argc, char **argv) {
  static const struct option options[] = {{"port", required_argument, NULL, 'p'},
                                          {"db", required_argument, NULL, 'd'},
                                          {"customers", required_argument, NULL, 'c'},
                                          {"log-replies", no_argument, NULL, 'l'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
  struct airline airline = {.port = -1, .customers = 10000};
  for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
    if (option == 'p')
      airline.port = (int)whole_option("port", 0, 65535);
    else if (option == 'd')
      airline.path = optarg;
    else if (option == 'c')
      airline.customers = (int)whole_option("customers", 1, 10000000);
    else if (option == 'l')
      logs_replies = true;
    else
      return usage(USAGE, option == 'h');
  }
  if (airline.port < 0 || !airline.path || optind < argc)
    return usage(USAGE, false);
  json_object_seed(0); /* or Jansson would read /dev/urandom in the first turn that uses it */
  return tb_run(&airline_class, &airline, NULL);
}
