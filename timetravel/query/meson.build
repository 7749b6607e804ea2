# Questions about a recording: find, why, changes and summaries.
command_sources += files(
  'changes.c',
  'condition.c',
  'export.c',
  'expression.c',
  'field.c',
  'names.c',
  'search.c',
  'summary.c',
  'unknown_name.c',
  'variables.c',
  'why.c',
  'window.c',
)
