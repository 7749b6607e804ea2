/* The load driver's HTTP client: one connection to 127.0.0.1, one request at a time. */
#ifndef ACMEAIR_CLIENT_H
#define ACMEAIR_CLIENT_H

#include <stdbool.h>
#include <stdio.h>

struct client {
  FILE *in;
  char session[64];
  /* The last reply. */
  int status;
  char cookie[128]; /* its Set-Cookie, or "" */
  char *body;
};

bool client_connect(struct client *client, int port);
void client_close(struct client *client);

/* A POST if there is a body, which is JSON if it starts with a brace, and otherwise a form. False if no reply came. */
bool client_exchange(struct client *client, const char *id, const char *path, const char *body);

#endif
