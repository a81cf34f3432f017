"""A capture of one simulated link, whose datagrams get the frames that a cable would carry."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cluster.capture.frames import frame_of
from cluster.capture.pcap import writing
from cluster.model.addresses import AddressPlan
from cluster.sim.network import Host, Simulation, Wire
from meshnode.config import PORT


@contextmanager
def capture_link(simulation: Simulation, a: str, b: str, path: Path) -> Iterator[None]:
    """Write what both ends send, lost or not, at its simulated time."""
    plan, former = AddressPlan(simulation.topology), simulation.on_send
    with writing(path) as writer:
        capturing = True

        def on_send(host: Host, data: bytes, wire: Wire) -> None:
            if former:
                former(host, data, wire)
            if capturing and {host.id, wire.to.id} == {a, b}:
                frame = frame_of(plan.ipv6(host.id), plan.ipv6(wire.to.id), PORT, data)
                writer.write(simulation.now, frame)

        simulation.on_send = on_send
        try:
            yield
        finally:
            capturing = False
            if simulation.on_send is on_send:  # else a later capture still calls this one
                simulation.on_send = former
