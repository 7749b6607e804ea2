# Timers, TCP, files and signals, as actors on libuv.
io_sources = files(
  'address.c',
  'async.c',
  'close.c',
  'device.c',
  'file.c',
  'idle.c',
  'listener.c',
  'pipe.c',
  'readers.c',
  'shared_input.c',
  'signal.c',
  'stream.c',
  'timer.c',
)
