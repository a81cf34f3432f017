"""The workstation side: topologies, labs of nodes, and the checks on what they report."""
