"""The link to operators: WebSocket over mutual TLS, CBOR messages, and Zeroconf."""
