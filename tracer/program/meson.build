# Writes turns, calls and locks into the shared buffers.
library_sources += files(
  'blame.c',
  'claim.c',
  'connection.c',
  'file_use.c',
  'foresight.c',
  'main_log.c',
  'mappings.c',
  'order.c',
  'sampling.c',
  'strace.c',
  'tracing.c',
  'watcher.c',
)
