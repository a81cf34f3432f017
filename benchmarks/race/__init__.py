"""meshnode, babeld and BIRD in turn on the same namespaces, scored from kernel routes."""
