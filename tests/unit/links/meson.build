foreach name : ['dampening', 'full_feed', 'history', 'hysteresis', 'pipeline', 'plain_model']
  unit_tests += [['links_' + name, files('test_' + name + '.c', 'rig.c'), modules]]
endforeach
