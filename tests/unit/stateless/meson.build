foreach name : ['orders', 'roles']
  unit_tests += [['stateless_' + name, files('test_' + name + '.c'), stateless]]
endforeach
