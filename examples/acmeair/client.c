#include "client.h"

#include "digest.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/socket.h>
#include <unistd.h>

#define PATIENCE_SECONDS 60
#define BODY_MAX (64 << 20)

bool client_connect(struct client *client, int port) {
  struct sockaddr_in address = {
      .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
  int fd = socket(AF_INET, SOCK_STREAM, 0);
  setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = PATIENCE_SECONDS}, sizeof(struct timeval));
  setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
  *client = (struct client){.in = fdopen(fd, "r")};
  return client->in && connect(fd, (struct sockaddr *)&address, sizeof address) == 0;
}

void client_close(struct client *client) {
  if (client->in)
    fclose(client->in);
  free(client->body);
}

static const char *header_value(const char *line, const char *name) {
  return strncasecmp(line, name, strlen(name)) == 0 ? line + strlen(name) : NULL;
}

static bool read_reply(struct client *client) {
  char line[512];
  size_t size = 0;
  const char *value;
  if (!fgets(line, sizeof line, client->in) || !(value = header_value(line, "HTTP/1.1 ")))
    return false;
  client->status = (int)strtol(value, NULL, 10);
  client->cookie[0] = '\0';
  while (fgets(line, sizeof line, client->in) && strcmp(line, "\r\n") != 0) {
    if ((value = header_value(line, "Content-Length: ")))
      size = strtoul(value, NULL, 10);
    if ((value = header_value(line, "Set-Cookie: "))) {
      snprintf(client->cookie, sizeof client->cookie, "%.*s", (int)strcspn(value, "\r"), value);
      snprintf(client->session, sizeof client->session, "%.*s", (int)strcspn(value, ";\r"), value);
    }
  }
  free(client->body);
  client->body = size < BODY_MAX ? calloc(size + 1, 1) : NULL;
  return client->body && !feof(client->in) && fread(client->body, 1, size, client->in) == size;
}

bool client_exchange(struct client *client, const char *id, const char *path, const char *body) {
  char *request;
  int size =
      asprintf(&request,
               "%s /rest/api%s HTTP/1.1\r\nHost: 127.0.0.1\r\n" REQUEST_ID_HEADER ": %s\r\nCookie: %s\r\n"
               "Content-Type: application/%s\r\nContent-Length: %zu\r\n\r\n%s",
               body ? "POST" : "GET", path, id, client->session,
               body && *body == '{' ? "json" : "x-www-form-urlencoded", body ? strlen(body) : 0, body ? body : "");
  if (size < 0)
    return false;
  bool sent = send(fileno(client->in), request, (size_t)size, MSG_NOSIGNAL) == size;
  free(request);
  return sent && read_reply(client);
}
