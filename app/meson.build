subdir('dlepgw')
subdir('dlepctl')
subdir('dlepsim')
