"""A network that stays up between commands: its record, its faults and its operations."""
