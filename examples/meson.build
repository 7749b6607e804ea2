subdir('hello')
subdir('bank')
subdir('chat')
subdir('acmeair')
