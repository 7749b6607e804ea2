library_sources += files(
  'backlog.c',
  'control.c',
  'describe.c',
  'divergence.c',
  'engine.c',
  'merge.c',
  'serial.c',
  'table.c',
)
