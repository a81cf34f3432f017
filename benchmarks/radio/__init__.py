"""meshnode and babeld in turn on lossy radio links, scored from kernel routes."""
