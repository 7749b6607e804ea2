library_sources += files('mode.c')
command_sources += files(
  'controller.c',
  'descriptions.c',
  'launch.c',
  'locate.c',
  'replay.c',
  'turn_name.c',
  'units.c',
)
