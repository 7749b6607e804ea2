# Describes actors, messages and calls to the controller.
library_sources += files('call_text.c', 'constants.c', 'describe.c', 'field_probe.c', 'variables.c')
