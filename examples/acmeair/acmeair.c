/* Starts the service in order: database, routes, port. On SIGTERM or SIGINT it answers what it has begun, and ends. */
#include "acmeair.h"
#include "../options.h"

#include <getopt.h>
#include <jansson.h>
#include <signal.h>
#include <stdlib.h>

#define USAGE "usage: acmeair --port N --db FILE [--host 127.0.0.1] [--customers 10000] [--log-replies] [--seat-race]\n"

struct airline {
  const char *path;
  const char *host;
  int port, customers;
  tb_ref database, server;
};

TB_MESSAGE(opened);
TB_MESSAGE(routed);
TB_MESSAGE(listening);
TB_MESSAGE(closed);
TB_MESSAGE(failed);

static void on_start(struct airline *airline, const struct tb_start *message) {
  tb_promise *opened;
  airline->database = spawn_database(airline->path, airline->customers, &opened);
  airline->server = tb_http_server(NULL);
  TB_THEN(opened, opened);
}

static void on_opened(struct airline *airline, const struct opened *message) {
  if (tb_error()) {
    fprintf(stderr, "acmeair: cannot use the database %s: %s\n", airline->path, tb_error());
    TB_THEN(close_database(airline->database), failed);
    return;
  }
  tb_signal_watch(SIGTERM, tb_self());
  tb_signal_watch(SIGINT, tb_self());
  TB_THEN(spawn_gate(airline->server, airline->database), routed);
}

static void on_routed(struct airline *airline, const struct routed *message) {
  TB_THEN(tb_http_listen(airline->server, airline->host, airline->port), listening);
}

static void on_listening(struct airline *self, const struct listening *message) {
  if (tb_error()) {
    fprintf(stderr, "acmeair: %s\n", tb_error());
    TB_THEN(close_database(self->database), failed);
    return;
  }
  fprintf(stderr, "acmeair: listening on http://%s:%d" API "\n", self->host, TB_RESULT(tb_listening)->port);
}

static void on_signal(struct airline *self, const struct tb_signal *message) {
  TB_THEN(tb_close(self->server), closed);
}

static void on_closed(struct airline *self, const struct closed *message) {
  close_database(self->database);
}

static void on_failed(struct airline *self, const struct failed *message) {
  tb_exit(1);
}

TB_HANDLERS(airline_handlers, struct airline, (tb_start, on_start), (opened, on_opened), (routed, on_routed),
            (listening, on_listening), (tb_signal, on_signal), (closed, on_closed), (failed, on_failed));
static const tb_class airline_class = {.name = "airline", TB_HANDLED_BY(airline_handlers)};

int main(int argc, char **argv) {
  static const struct option options[] = {
      {"port", required_argument, NULL, 'p'},  {"host", required_argument, NULL, 'a'},
      {"db", required_argument, NULL, 'd'},    {"customers", required_argument, NULL, 'c'},
      {"log-replies", no_argument, NULL, 'l'}, {"seat-race", no_argument, NULL, 's'},
      {"help", no_argument, NULL, 'h'},        {0}};
  struct airline airline = {.host = "127.0.0.1", .port = -1, .customers = 10000};
  for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;) {
    if (option == 'p')
      airline.port = (int)whole_option("port", 0, 65535);
    else if (option == 'a')
      airline.host = optarg;
    else if (option == 'd')
      airline.path = optarg;
    else if (option == 'c')
      airline.customers = (int)whole_option("customers", 1, 10000000);
    else if (option == 'l')
      logs_replies = true;
    else if (option == 's')
      has_seat_race = true;
    else
      return usage(USAGE, option == 'h');
  }
  if (airline.port < 0 || !airline.path || optind < argc)
    return usage(USAGE, false);
  json_object_seed(0); /* or Jansson would read /dev/urandom in the first turn that uses it */
  return tb_run(&airline_class, &airline, NULL);
}
