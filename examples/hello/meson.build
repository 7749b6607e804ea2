hello = executable('hello', 'hello.c', c_args: handler_args, dependencies: turnback_dep)
