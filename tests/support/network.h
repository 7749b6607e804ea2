/* Sockets on 127.0.0.1, and servers under test. */
#ifndef TESTS_NETWORK_H
#define TESTS_NETWORK_H

#include "tests/support/support.h"

struct server {
  struct job job;
  int port;
};

/* Starts a command, and waits until it says `words` and then its port. It is sent SIGTERM if the test program ends. */
struct server start_server(const char *words, const char *const *argv);
struct result stop_server(struct server server);

/* A listening socket that does not block. Port 0 is replaced with the one that it got. */
int hold_port(int *port);

int connect_to(int port);

/* False if the peer has closed. */
bool send_bytes(int fd, const void *bytes, size_t size);
void send_text(int fd, const char *text);

/* Reads until `end` has come or, if that is NULL, until the peer closes. */
const char *receive_until(int fd, const char *end);

/* Sends the bytes on a connection of their own, and returns all that comes back. */
const char *exchange(int port, const char *request);

/* The same, for a request with that first line, those headers (each with its line break) and that body. */
const char *http(int port, const char *line, const char *headers, const char *body);

#define assert_response(response, status, words)         \
  do {                                                   \
    const char *response_ = (response);                  \
    assert_contains(response_, "HTTP/1.1 " #status " "); \
    assert_contains(response_, words);                   \
  } while (0)

#endif
