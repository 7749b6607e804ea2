library_sources += files(
  'backlog.c',
  'control.c',
  'describe.c',
  'divergence.c',
  'engine.c',
  'filter.c',
  'frames.c',
  'merge.c',
  'seal.c',
  'serial.c',
  'table.c',
)
