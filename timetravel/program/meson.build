# Picks the mode as the program starts, and has tb_run.
mode_sources = files('mode.c')
