# gdb's remote target.
command_sources += files(
  'address_map.c',
  'packets.c',
  'page_watch.c',
  'processor.c',
  'registers.c',
  'script.c',
  'server.c',
  'session.c',
  'stopping.c',
  'symbols.c',
  'timeline.c',
  'tracee.c',
)
