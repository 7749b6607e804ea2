counters = executable('counters', 'client.c', 'counters.c', 'request.c', 'shard.c', c_args: handler_args, dependencies: turnback_dep)
