# Conditions on the fields of many actors at once.
library_sources += files('expression.c', 'members.c')
