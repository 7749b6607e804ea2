# Where a replay stands: its place in the trace, its actors and its workers.
library_sources += files(
  'actor_table.c',
  'backlog.c',
  'divergence.c',
  'foresight.c',
  'merge.c',
  'replay_threads.c',
  'state.c',
  'table.c',
  'thread_context.c',
)
