"""Sessions with neighbours: the wire format, the handshake, keys, liveness and state sync."""
