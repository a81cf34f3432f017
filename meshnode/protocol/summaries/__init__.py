"""What each node says of itself, and how every node comes to hold it."""
