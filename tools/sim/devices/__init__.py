"""Simulated devices, each speaking the bytes of a real one."""
