"""Files with which other tools run a topology, one module for each format."""
