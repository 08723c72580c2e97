"""Benchmarks and long trials. None of them runs whole in CI."""
