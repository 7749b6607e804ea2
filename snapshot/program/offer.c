#include "snapshot/program/offer.h"

#include "core/base/arch.h"
#include "tracer/format/buffers.h"
#include "tracer/format/ledger.h"

#include <fcntl.h>
#include <sys/socket.h>
#include <unistd.h>

int tb__offer_line(int socket) {
  int ends[2];
  if (socketpair(AF_UNIX, SOCK_SEQPACKET, 0, ends) != 0 ||
      !tb__note_send_file(socket, NOTE_CLONE_LINE, getpid(), 0, ends[1], 0))
    _exit(1);
  close(ends[1]);
  return ends[0];
}

bool tb__offer_memory(int line, const struct resume_point *point) {
  static const char *const paths[] = {[CLONE_MAPPINGS] = "/proc/self/smaps",
                                      [CLONE_PAGE_MAP] = "/proc/self/pagemap",
                                      [CLONE_MEMORY] = "/proc/self/mem"};
  for (size_t i = 0; i < COUNT(paths); i++) {
    AUTO_CLOSE int fd = open(paths[i], O_RDONLY);
    const void *address = i == CLONE_MAPPINGS ? (const void *)&tb__ledger.known : point;
    if (!tb__note_send_file(line, NOTE_CLONE_FILE, 0, (int64_t)(uintptr_t)address, fd, 0))
      return false;
  }
  return TRUSTED(read, line, (long)&(char){0}, 1) == 1;
}
