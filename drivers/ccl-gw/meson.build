sources = files('driver.c', 'line.c', 'master.c', 'plan.c', 'protocol.c', 'slave.c')
