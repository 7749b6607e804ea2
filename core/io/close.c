#include "core/io/close.h"

tb_promise *tb_close(tb_ref handle) {
  return TB_ASK(handle, tb_close);
}
