"""Plans, repair and geometry: values in, values out, with no sockets and no event loop."""
