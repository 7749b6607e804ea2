# Runs the recorded turns in order, for a move, a listing or a search.
library_sources += files('hang.c', 'hurry.c', 'listing.c', 'moves.c', 'scouting.c', 'search.c', 'serial.c', 'suspects.c')
