#include <stdio.h>
#include <turnback.h>

TB_MESSAGE(greet, (char[16], name));
TB_MESSAGE(greeting, (char[32], text));
TB_MESSAGE(greeted);

static void on_greet(void *state, const void *args) {
  const struct greet *request = args;
  struct greeting reply;
  snprintf(reply.text, sizeof reply.text, "Hello, %s!", request->name);
  tb_reply(&greeting_message, &reply);
}

static const tb_class greeter = {.name = "greeter", .methods = TB_METHODS(TB_ON(greet, on_greet))};

static void on_start(void *state, const void *args) {
  tb_ref host = tb_spawn(&greeter, NULL);
  tb_promise *answer = TB_ASK(host, greet, .name = "world");
  TB_THEN(answer, greeted);
}

static void on_greeted(void *state, const void *args) {
  const struct greeting *reply = TB_RESULT(greeting);
  puts(reply ? reply->text : tb_error());
}

static const tb_class visitor = {
    .name = "visitor",
    .methods = TB_METHODS(TB_ON(tb_start, on_start), TB_ON(greeted, on_greeted)),
};

int main(void) {
  return tb_run(&visitor, NULL, NULL);
}
