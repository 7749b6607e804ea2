raft = executable(
  'raft',
  'client.c',
  'election.c',
  'network.c',
  'node.c',
  'raft.c',
  'replication.c',
  'safety.c',
  'storage.c',
  c_args: handler_args,
  dependencies: turnback_dep,
)
