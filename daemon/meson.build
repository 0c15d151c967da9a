subdir('control')
