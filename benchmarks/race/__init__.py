"""meshnode, babeld, BIRD and FRR in turn on the same namespaces, scored from kernel routes."""
