subdir('hello')
subdir('bank')
