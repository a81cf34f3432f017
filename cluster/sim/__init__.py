"""The daemon's own protocol core and encoded datagrams, on a virtual clock. One seed, one run."""

from cluster.sim.network import Air, Medium, Simulation

__all__ = ["Air", "Medium", "Simulation"]
