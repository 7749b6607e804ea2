# Workers, their queues, and which of them are awake. It knows an actor only as a pointer.
library_sources += files('governor.c', 'parking.c', 'run_queue.c', 'scheduler.c', 'solo.c', 'worker.c')
