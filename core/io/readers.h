/* Reads TCP connections, on the I/O thread or on a worker that has nothing else to do.
 *
 * To pass each request from one thread to another costs more than most turns. So while input is dense and workers come
 * for it, the I/O thread dozes. It takes over again within two milliseconds, or at once if all workers sleep. */
#ifndef CORE_IO_READERS_H
#define CORE_IO_READERS_H

#include "core/io/device.h"

#include <stdatomic.h>

#define READ_BYTES 65536

struct socket_reader {
  struct device *device;
  /* Any thread, one at a time; returns whether to read on. The source is open, whatever the device says. */
  bool (*take)(struct device *device, tb_source *source, const char *bytes, size_t size);
  void (*end)(struct device *device, int error); /* on the I/O thread; UV_EOF is one */
  /* The rest is guarded by readers.c's lock. */
  tb_source *source;
  int fd, error;
  bool is_listed;
};

/* On the I/O thread. The first gives libuv's error. Stop a reader before its socket or its source is closed. */
int tb__reader_start(struct socket_reader *reader, int fd);
void tb__reader_stop(struct socket_reader *reader);

#endif
