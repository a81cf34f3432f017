"""A lab as plain data: its faults, settings and addresses, and its run record."""
