#include "core/io/close.h"

tb_promise *tb_close(tb_ref handle) {
  return TB_ASK(handle, tb_close);
}

void tb__close_if_refused(void *state, const void *args) {
  if (tb_error())
    TB_SEND(tb_self(), tb_close);
}
