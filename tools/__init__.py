"""The operator's side: the marie9 command, the client library, simulator and benchmarks."""
