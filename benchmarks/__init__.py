"""Speed and memory, measured. ``python -m benchmarks DATA [TOPIC ...]`` prints the tables of docs/benchmarks.md."""
