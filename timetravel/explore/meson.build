# Many free runs side by side, branches, and how two recordings differ.
command_sources += files('branch.c', 'causes.c', 'diff.c', 'explore.c', 'result.c', 'simplify.c', 'start_point.c', 'stored_files.c')
