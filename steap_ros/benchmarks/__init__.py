"""The experiments behind docs/benchmarks.md."""
