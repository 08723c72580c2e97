core_needs = [config_dep, jansson]
core_dep = declare_dependency(
  link_with: static_library(
    'core',
    [
      'arguments.c',
      'bus.c',
      'command.c',
      'data.c',
      'describe.c',
      'device.c',
      'event.c',
      'exchange.c',
      'frame_log.c',
      'gateway.c',
      'job.c',
      'payload.c',
      'permit.c',
      'point.c',
      'report.c',
      'schedule.c',
    ],
    dependencies: core_needs,
  ),
  include_directories: '.',
  dependencies: core_needs,
)
