/* The message behind tb_close, which every built-in handle takes. */
#ifndef CORE_IO_CLOSE_H
#define CORE_IO_CLOSE_H

#include <turnback/io.h>

TB_MESSAGE(tb_close);

/* A callback on a message to the handle's receiver, and its handler: a handle whose receiver has stopped closes. */
TB_MESSAGE(tb_handled);
void tb__close_if_refused(void *state, const void *args);

/* For a handle that takes a while to close: every tb_close waits for one promise. */
struct closing {
  tb_promise *promise; /* kept; NULL until tb_close comes */
  tb_resolver resolver;
};

/* In the turn of a tb_close. Returns true for the first. */
static inline bool begin_closing(struct closing *closing) {
  bool first = !closing->promise;
  if (first)
    closing->promise = tb_promise_keep(tb_promise_new(&closing->resolver));
  tb_forward(closing->promise);
  return first;
}

/* Stops the actor, whose `destroy` must drop the promise. */
static inline void end_closing(struct closing *closing) {
  tb_resolve(closing->resolver, NULL, NULL);
  tb_stop();
}

#endif
