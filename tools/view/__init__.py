"""The operator's page, and the server that it talks to on loopback."""
