foreach name : ['codec', 'node']
  unit_tests += [['ipnd_' + name, files('test_' + name + '.c'), ipnd]]
endforeach
