races_sources = files(
  'check_then_act.c',
  'double_link.c',
  'early_exit.c',
  'early_reply.c',
  'expired_lease.c',
  'idle_entity.c',
  'last_copy.c',
  'late_vote.c',
  'lock_order.c',
  'lost_wakeup.c',
  'pool_leak.c',
  'races.c',
  'stale_cache.c',
  'timeout_reply.c',
  'two_promises.c',
  'use_after_stop.c',
)
races = executable('races', races_sources, c_args: handler_args, dependencies: turnback_dep)

# A regression test. A project would commit its packed branch; here that is made afresh, from the build with the bug.
races_mended = executable('races_mended', races_sources, c_args: [handler_args, '-DALWAYS_FIXED'], dependencies: turnback_dep)
sold_twice = custom_target(
  output: 'sold-twice.tar.zst',
  command: [files('find-branch'), turnback, '@OUTPUT@', races, 'check-then-act'],
)
test(
  'no seat is sold twice',
  turnback,
  args: ['replay', sold_twice, '--program', races_mended, '--then-free'],
  suite: 'plain',
)
