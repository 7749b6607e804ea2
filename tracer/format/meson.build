# The trace, and the buffers that it comes through. The command uses these too.
library_sources += files(
  'buffers.c',
  'contents.c',
  'details.c',
  'digest.c',
  'file_calls.c',
  'files.c',
  'identity.c',
  'ledger.c',
  'segment.c',
  'wire.c',
)
