# The outside world of a free run: answers to its calls, its clock, and the faults that it meets.
library_sources += files('calls.c', 'clock.c', 'disk_faults.c', 'faults.c', 'outside.c', 'socket_faults.c', 'stream_faults.c')
