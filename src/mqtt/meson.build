mqtt_needs = [
  core_dep,
  spool_dep,
  threads,
  libcrypto,
  dependency('libssl'),
  cc.find_library('paho-mqtt3cs', has_headers: ['MQTTClient.h']),
]
mqtt_dep = declare_dependency(
  link_with: static_library(
    'mqtt',
    [
      'letter_queue.c',
      'mqtt_client.c',
      'mqtt_dial.c',
      'mqtt_output.c',
      'mqtt_paho.c',
      'mqtt_payload.c',
      'mqtt_session.c',
      'outbox_backlog.c',
      'outbox_changes.c',
      'outbox_commands.c',
      'outbox_events.c',
      'outbox_ledger.c',
      'outbox_present.c',
      'topic_list.c',
    ],
    dependencies: mqtt_needs,
  ),
  include_directories: '.',
  dependencies: mqtt_needs,
)
