# Free runs, and the strategies that choose their order.
library_sources += files(
  'coverage.c',
  'dpor.c',
  'explorer.c',
  'learning.c',
  'properties.c',
  'run.c',
  'shrink.c',
  'strategies.c',
)
