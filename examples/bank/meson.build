bank = executable(
  'bank',
  'account.c',
  'auditor.c',
  'ballast.c',
  'bank.c',
  'teller.c',
  c_args: handler_args,
  dependencies: turnback_dep,
)
