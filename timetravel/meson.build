library_sources += files('mode.c')
command_sources += files(
  'backtrace.c',
  'changes.c',
  'checkpoints.c',
  'condition.c',
  'controller.c',
  'crew.c',
  'descriptions.c',
  'gdb/anchors.c',
  'gdb/packets.c',
  'gdb/processor.c',
  'gdb/script.c',
  'gdb/server.c',
  'gdb/session.c',
  'gdb/symbols.c',
  'gdb/timeline.c',
  'gdb/tracee.c',
  'launch.c',
  'locate.c',
  'names.c',
  'replay.c',
  'reproduce.c',
  'requests.c',
  'search.c',
  'turn_name.c',
  'units.c',
  'why.c',
)

script = import('fs').read('gdb/turnback.py').replace('\\', '\\\\').replace('"', '\\"').replace('\n', '\\n')
configure_file(output: 'gdb_script.h', configuration: {'GDB_SCRIPT': '"' + script + '"'})
