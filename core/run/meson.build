# Running it all: spawning and stopping, one turn, the loop of a worker, and the start and end of a run.
library_sources += files('lifecycle.c', 'methods.c', 'monitor.c', 'runtime.c', 'solo_loop.c', 'system_checks.c', 'turn.c', 'worker_loop.c')
