"""Device simulators, written from the makers' manuals. They use the standard library alone."""
