races_sources = files(
  'check_then_act.c',
  'double_link.c',
  'early_exit.c',
  'early_reply.c',
  'expired_lease.c',
  'last_copy.c',
  'late_vote.c',
  'lock_order.c',
  'lost_wakeup.c',
  'races.c',
  'stale_cache.c',
  'timeout_reply.c',
  'two_promises.c',
  'use_after_stop.c',
)
races = executable('races', races_sources, c_args: handler_args, dependencies: turnback_dep)
