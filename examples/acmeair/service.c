/* What the services share: reading forms, and replying. */
#include "acmeair.h"
#include "digest.h"

#include <string.h>

bool logs_replies, has_seat_race;

void reply(tb_request request, const tb_http_response *response) {
  const char *id = logs_replies ? tb_http_header(request, REQUEST_ID_HEADER) : NULL;
  if (tb_http_respond(request, response) && id)
    note_reply(stdout, id, response->status, response->headers ? response->headers[1] : "", response->text);
}

void reply_text(tb_request request, int status, const char *text) {
  reply(request, &(tb_http_response){.status = status, .text = text});
}

bool read_form(tb_request request, const char *form, const char *const *names, const char **values) {
  for (; *names; names++) {
    if ((*values++ = tb_form_field(form, *names)))
      continue;
    char text[64];
    snprintf(text, sizeof text, "the form lacks the field %s", *names);
    reply_text(request, 400, text);
    return false;
  }
  return true;
}

bool is_true(const char *form, const char *name) {
  const char *value = tb_form_field(form, name);
  return value && strcasecmp(value, "true") == 0;
}

const char *last_part(const tb_blob *path) {
  return strrchr(tb_blob_data(path), '/') + 1;
}

void make_id(char id[ID_BYTES]) {
  uint64_t bits[2];
  tb_random(bits, sizeof bits);
  snprintf(id, ID_BYTES, "%016" PRIx64 "%016" PRIx64, bits[0], bits[1]);
}

void reply_when_queried(struct service *service, tb_request request, tb_promise *result, const char *missing) {
  struct queried queried = {.request = request};
  snprintf(queried.missing, sizeof queried.missing, "%s", missing);
  service->in_flight++;
  tb_then(result, &queried_message, &queried);
}

bool query_failed(tb_request request) {
  if (!tb_error())
    return false;
  fprintf(stderr, "acmeair: %s\n", tb_error());
  reply_text(request, 500, "the database failed");
  return true;
}

void on_queried(struct service *service, const struct queried *queried) {
  service->in_flight--;
  service->served++;
  if (query_failed(queried->request))
    return;
  const tb_blob *json = TB_RESULT(found)->text;
  if (json)
    reply(queried->request, &(tb_http_response){.status = 200, .type = "application/json", .text = tb_blob_data(json)});
  else
    reply_text(queried->request, 404, queried->missing);
}

void inspect_service(const void *state, tb_inspector *out) {
  const struct service *service = state;
  tb_show_uint(out, "in_flight", service->in_flight);
  tb_show_uint(out, "served", service->served);
}
