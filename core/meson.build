library_sources += files(
  'actor.c',
  'arch.c',
  'base.c',
  'blob.c',
  'crew.c',
  'envelope.c',
  'governor.c',
  'heap.c',
  'inspect.c',
  'libc.c',
  'outbox.c',
  'pool.c',
  'promise.c',
  'run_queue.c',
  'runtime.c',
  'scheduler.c',
  'send.c',
  'source.c',
  'status.c',
  'syscall.c',
  'turn.c',
)

io_sources = files(
  'io/address.c',
  'io/async.c',
  'io/close.c',
  'io/device.c',
  'io/file.c',
  'io/listener.c',
  'io/pipe.c',
  'io/signal.c',
  'io/stream.c',
  'io/timer.c',
)

# A library of its own, since libmicrohttpd brings a TLS stack that other programs should not have to load.
http_sources = files('base.c', 'http/daemon.c', 'http/request.c', 'http/server.c', 'io/address.c')
