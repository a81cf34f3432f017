"""Lines for `tc -batch` that make one end of a veth pair lose, limit and delay frames.

Frames are lost where they arrive, so that the sender gets no error. A classic BPF program draws
the lots, since that needs neither netem in the kernel nor nftables in a container's image.
"""

from cluster.topology.radio import unicast_delivery

LOAD_WORD, LOAD_HALF, LOAD_BYTE, IF_EQUAL, IF_AT_LEAST, RETURN = 0x20, 0x28, 0x30, 0x15, 0x35, 6
PACKET_TYPE, RANDOM = 0xFFFFF000 + 4, 0xFFFFF000 + 56
"""Offsets at which BPF reads these instead of the frame."""
DROP, PASS = 2, 0xFFFFFFFF
ETHER_TYPE, NEXT_HEADER, ICMP_TYPE = 12, 20, 54
IPV6, ICMPV6, SOLICITATION, ADVERTISEMENT, TO_THIS_HOST = 0x86DD, 58, 135, 136, 0

FRAME_BYTES = 1514
BURST_SECONDS = 0.005
QUEUE_SECONDS = 0.1
"""A link with a rate drops what would wait longer than this."""


def drop_all(interface: str) -> list[str]:
    return _filter(interface, [(RETURN, 0, 0, DROP)])


def lose(interface: str, loss: float, quality: float) -> list[str]:
    """Lose a share of what arrives, on top of what a radio of this quality loses.

    Neighbour discovery always passes, or its time-outs would add losses of their own.
    """

    def threshold(delivery: float) -> int:
        return round((1 - delivery * (1 - loss)) * 0xFFFFFFFF)

    # Each is (operation, instructions to skip if true, and if false, operand).
    program = [
        (LOAD_HALF, 0, 0, ETHER_TYPE),
        (IF_EQUAL, 0, 5, IPV6),
        (LOAD_BYTE, 0, 0, NEXT_HEADER),
        (IF_EQUAL, 0, 3, ICMPV6),
        (LOAD_BYTE, 0, 0, ICMP_TYPE),
        (IF_EQUAL, 8, 0, SOLICITATION),
        (IF_EQUAL, 7, 0, ADVERTISEMENT),
        (LOAD_WORD, 0, 0, PACKET_TYPE),
        (IF_EQUAL, 2, 0, TO_THIS_HOST),
        (LOAD_WORD, 0, 0, RANDOM),
        (IF_AT_LEAST, 3, 2, threshold(quality)),
        (LOAD_WORD, 0, 0, RANDOM),
        (IF_AT_LEAST, 1, 0, threshold(unicast_delivery(quality))),
        (RETURN, 0, 0, DROP),
        (RETURN, 0, 0, PASS),
    ]
    return _filter(interface, program)


def _filter(interface: str, program: list[tuple[int, int, int, int]]) -> list[str]:
    code = ",".join([str(len(program)), *(" ".join(map(str, step)) for step in program)])
    return [
        f"qdisc replace dev {interface} clsact",
        f'filter replace dev {interface} ingress prio 1 handle 1 bpf da bytecode "{code}"',
    ]


def queue(interface: str, rate: float, delay: float) -> list[str]:
    """Limit what leaves to `rate` bits a second, and delay it with netem. 0 is neither."""
    lines, parent = [f"qdisc replace dev {interface} root noqueue"], "root"
    if delay:
        netem = f"netem delay {round(delay * 1e6)}us limit 100000"
        lines.append(f"qdisc replace dev {interface} root handle 1: {netem}")
        parent = "parent 1:1"
    if rate:
        burst = max(round(rate / 8 * BURST_SECONDS), 2 * FRAME_BYTES)
        limit = burst + round(rate / 8 * QUEUE_SECONDS)
        bucket = f"tbf rate {round(rate)}bit burst {burst} limit {limit}"
        lines.append(f"qdisc replace dev {interface} {parent} handle 2: {bucket}")
    return lines


def detour(interface: str, taps: tuple[str, str] | None) -> list[str]:
    """Send what leaves out of the first tap, and let it go once it is back from the second."""
    lines = [f"filter delete dev {interface} egress"]
    if taps:
        out, back = taps
        every, redirect = "protocol all u32 match u32 0 0", "action mirred egress redirect dev"
        lines += [
            f"qdisc replace dev {back} clsact",
            f"filter delete dev {back} ingress",
            f"filter add dev {back} ingress {every} {redirect} {interface}",
            f"filter add dev {interface} egress prio 1 {every} indev {back} classid 1:1",
            f"filter add dev {interface} egress prio 2 {every} {redirect} {out}",
        ]
    return lines
