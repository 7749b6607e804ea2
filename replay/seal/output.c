#include "replay/seal/output.h"

#include "core/run/runtime.h"
#include "replay/seal/seal.h"

#include <stdio.h>
#include <unistd.h>

/* A guest's streams are its own, and write when they did in the recording. */
void tb__flush_output(void) {
  if (tb__runtime.is_guest)
    return;
  fflush(stdout);
  fflush(stderr);
}

void tb__show_output(const int outputs[2]) {
  tb__flush_output();
  dup2(outputs ? outputs[0] : tb__seal_nowhere(), STDOUT_FILENO);
  dup2(outputs ? outputs[1] : tb__seal_nowhere(), STDERR_FILENO);
  if (outputs && !tb__runtime.is_guest && isatty(STDOUT_FILENO))
    setvbuf(stdout, NULL, _IOLBF, 0);
}
