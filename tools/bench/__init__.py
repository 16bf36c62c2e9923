"""The benchmarks behind docs/figures.md. Each module has a measure(quick, say)."""
