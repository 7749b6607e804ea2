# Supervisors, which start actors again when they fail.
io_sources += files('supervisor.c')
