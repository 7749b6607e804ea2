subdir('hello')
subdir('bank')
subdir('chat')
if sqlite.found()
  subdir('acmeair')
endif
subdir('races')
subdir('raft')
subdir('savina')
