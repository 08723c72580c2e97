bench_dep = declare_dependency(
  link_with: static_library('bench', ['io.c', 'mqtt_socket.c', 'r20.c'], dependencies: base_dep),
  dependencies: base_dep,
)
executable(
  'bench-load',
  ['farm.c', 'load.c', 'load_set.c', 'load_signal.c', 'load_states.c', 'samples.c'],
  dependencies: [bench_dep, libcrypto],
)
executable('bench-relay', 'relay.c', dependencies: bench_dep)
