# The program's system calls and signals: trapping them, and what each reads and fills.
library_sources += files(
  'address_area.c',
  'call_buffers.c',
  'call_table.c',
  'dispatch.c',
  'kernel_call.c',
  'leak_check.c',
  'linked_code.c',
  'objects.c',
  'own_calls.c',
  'seal_filter.c',
  'signals.c',
  'simulation.c',
  'traps.c',
  'vdso_pointers.c',
  'watch.c',
)
