library_sources += files('clone.c', 'mappings.c', 'requests.c')
command_sources += files(
  'criu.c',
  'document.c',
  'folder.c',
  'manifest.c',
  'namespace.c',
  'probe.c',
  'process.c',
  'program.c',
  'recorder.c',
  'recording.c',
  'restore.c',
  'snapshot.c',
  'snapshotter.c',
  'store.c',
)
