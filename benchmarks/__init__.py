"""Benchmarks, each beside its peer in the same run. Start with ``python -m benchmarks --help``."""
