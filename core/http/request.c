/* Reading a request and answering it: recorded calls, so the trace has only what a turn asks for. */
#include "core/base/base.h"
#include "core/http/daemon.h"
#include "core/http/response.h"
#include "core/outside/simulation.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

struct question {
  tb_request request;
  enum MHD_ValueKind kind;
  const char *name;
};

static int64_t read_part(tb_io *io) {
  const struct question *question = io->context;
  io->blob = question->name ? tb__request_value(question->request, question->kind, question->name)
                            : tb__request_body(question->request);
  return keyed_value(io);
}

static tb_blob *ask(const char *call, struct question question) {
  AUTO_FREE char *input =
      tb__format("%llu %s", (unsigned long long)question.request, question.name ? question.name : "");
  tb_io io = {&question, input, strlen(input)};
  tb_call(&(tb_syscall){.name = call, .perform = read_part, .nature_ = NATURE_KEYED}, &io);
  return io.blob;
}

static const char *text_of(const tb_blob *blob) {
  return blob ? tb_blob_data(blob) : NULL;
}

const char *tb_http_header(tb_request request, const char *name) {
  return text_of(ask(__func__, (struct question){request, MHD_HEADER_KIND, name}));
}

const char *tb_http_cookie(tb_request request, const char *name) {
  return text_of(ask(__func__, (struct question){request, MHD_COOKIE_KIND, name}));
}

const char *tb_http_query(tb_request request, const char *name) {
  return text_of(ask(__func__, (struct question){request, MHD_GET_ARGUMENT_KIND, name}));
}

tb_blob *tb_http_body(tb_request request) {
  return ask(__func__, (struct question){.request = request});
}

const char *tb_form_field(const char *form, const char *name) {
  AUTO_FREE char *copy = tb__format("%s", form ? form : "");
  for (char *plus = copy; (plus = strchr(plus, '+'));)
    *plus = ' ';
  for (char *rest = copy, *value; (value = strsep(&rest, "&"));) {
    char *key = strsep(&value, "=");
    if (MHD_http_unescape(key) != strlen(name) || strcmp(key, name) != 0)
      continue;
    size_t size = value ? MHD_http_unescape(value) : 0;
    return value && size != strlen(value) ? NULL : tb_blob_data(tb_blob_new(value, size));
  }
  return NULL;
}

struct answer {
  tb_request request;
  tb_http_response response;
};

static int64_t send_answer(tb_io *io) {
  const struct answer *answer = io->context;
  const tb_http_response *given = &answer->response;
  bool valid;
  struct MHD_Response *response = tb__response_make(given, &valid);
  bool sent =
      tb__request_answer(answer->request, valid ? (unsigned)given->status : MHD_HTTP_INTERNAL_SERVER_ERROR, response);
  errno = 0;
  return sent && valid;
}

static int64_t simulate_answer(tb_io *io) {
  return true;
}

/* The call's input is the whole response, so a replay that would answer otherwise diverges. */
bool tb_http_respond(tb_request request, const tb_http_response *response) {
  static const tb_syscall call = {.name = "tb_http_respond", .perform = send_answer, .simulate = simulate_answer};
  struct answer answer = {request, *response};
  tb_http_response *filled = &answer.response;
  filled->status = filled->status ? filled->status : MHD_HTTP_OK;
  filled->size = filled->text ? strlen(filled->text) : filled->size;
  filled->bytes = filled->text ? filled->text : filled->size ? filled->bytes : "";

  AUTO_FREE char *input = NULL;
  size_t size = 0;
  FILE *out = open_memstream(&input, &size);
  if (!out)
    tb__fatal("out of memory");
  fprintf(out, "%llu %d %s\n", (unsigned long long)request, filled->status, filled->type ? filled->type : DEFAULT_TYPE);
  for (const char *const *text = filled->headers; text && *text; text++)
    fprintf(out, "%s\n", *text);
  fwrite(filled->bytes, 1, filled->size, out);
  fclose(out);
  return tb_call(&call, &(tb_io){&answer, input, size});
}
