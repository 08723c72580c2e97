sources = files(
  'actions.c',
  'driver.c',
  'events.c',
  'exchange.c',
  'options.c',
  'points.c',
  'protocol.c',
  'protocol_signal.c',
  'protocol_words.c',
  'setting_actions.c',
  'settings.c',
  'timeline.c',
  'write.c',
)
needs = [libcrypto]
