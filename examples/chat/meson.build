chat = executable('chat', 'chat.c', c_args: handler_args, dependencies: turnback_dep)
