# A copy of the program's files, which a replay keeps up to date and a free run then uses.
library_sources += files('answer.c', 'contents.c', 'copying.c', 'descriptors.c', 'journal.c', 'learn.c', 'names.c', 'stat.c', 'stored.c', 'wrapped.c')
