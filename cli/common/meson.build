# What the subcommands share: arguments, and printing.
cli_sources += files('branches.c', 'command.c', 'queries.c', 'scenario.c',
  'show.c', 'terminal.c', 'travel.c', 'views.c')
