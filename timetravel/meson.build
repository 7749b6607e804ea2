library_sources += files('mode.c')
command_sources += files(
  'backtrace.c',
  'controller.c',
  'descriptions.c',
  'launch.c',
  'locate.c',
  'replay.c',
  'turn_name.c',
  'units.c',
)
