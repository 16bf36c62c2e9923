"""The simulator. It meets the daemon only as bytes on a serial line."""
