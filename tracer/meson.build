library_sources += files(
  'blame.c',
  'buffers.c',
  'connect.c',
  'contents.c',
  'files.c',
  'identity.c',
  'segment.c',
  'tracing.c',
  'wire.c',
)
command_sources += files('coder.c', 'drain.c', 'encoder.c')
