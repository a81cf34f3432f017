"""The asyncio side of a node: sockets, timers and signals around the protocol core."""
