control_sources = files('answer.c', 'control.c', 'describe.c', 'listen.c', 'session.c')
