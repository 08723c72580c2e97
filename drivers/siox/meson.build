sources = files(
  'actions.c',
  'driver.c',
  'exchange.c',
  'fields.c',
  'points.c',
  'poll.c',
  'protocol.c',
  'scan.c',
  'sd_card.c',
  'status.c',
  'write.c',
)
