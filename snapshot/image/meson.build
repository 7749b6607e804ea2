# Snapshots of either kind: choosing the kind, taking one and restoring it.
command_sources += files('capture.c', 'mapped.c', 'probe.c', 'restore.c', 'used_files.c')
