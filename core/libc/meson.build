# The functions of the C library that Turnback interposes.
libc_sources = files(
  'calendar.c',
  'calls.c',
  'clocks.c',
  'cpp.c',
  'libc.c',
  'locks.c',
  'malloc.c',
  'process.c',
  'shared.c',
  'streams.c',
  'temporary.c',
  'thread_end.c',
  'threads.c',
  'vdso.c',
)
