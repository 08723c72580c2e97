cmocka = dependency('cmocka')

unit_tests = run_command('sh', '-c', 'ls test_*.c', check: true).stdout().split()

foreach source : unit_tests
  name = fs.stem(source)
  test(name, executable(name, source, dependencies: [layers, cmocka]))
endforeach
