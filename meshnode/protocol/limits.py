"""Every bound on what a node holds or sends, each with its reason."""

MAX_DATAGRAM = 1232
"""IPv6's minimum MTU less the IP and UDP headers: never fragmented."""

MAX_LINKS = 4096
"""The busiest node of the 2000 Internet AS graph has 1,458 neighbours."""

MAX_CALLERS = 1024
"""Addresses on interfaces that have no session. A newcomer displaces the oldest, so that a flood
of them cannot lock out a real neighbour, whose handshake takes one round trip."""

MAX_DESTINATIONS = 16384
"""That AS graph has 6,474 nodes, and the largest community meshes about 5,000."""

MAX_PREFIXES = 32
"""In a node's summary, so that it fits one datagram."""

MAX_ANNOUNCED = 1000
"""Prefixes per node. Those that its summary cannot hold travel in pages."""

PAGE, MAX_PAGES = 48, 32
"""Prefixes in a page, so that it fits one datagram, and pages per node."""

MAX_PAGES_HEARD = 2048
"""From one neighbour: a hundred nodes that announce all they may, in some 6 MB."""

MAX_ADDRESSES = 8192
"""That a node tells its neighbours when it follows the kernel: two for each link."""

MAX_SUMMARY = 1000
"""Bytes in a summary's body: 32 IPv6 prefixes, two ids and the scores."""

WINDOW = 16
"""Unacknowledged datagrams per link. What waits behind them is keys, not copies."""

MAX_PATHS = 1e300
"""Path counts stop growing here, short of a float's overflow."""

MAX_TRAFFIC = 1e9
"""What a node may claim to send to each other node."""

MAX_SEQNO = 2**53
"""Sequence numbers do not wrap: a thousand repairs a second would take 285,000 years."""

HIGH_SEQNO, SEQNO_STEP = 2**48, 1024
"""No mesh counts this far, so only a faulty node leads here. Beyond it a request may raise a seqno
by a small step only, and nobody can use the numbers up."""

MAX_INTERVAL = 3600.0
"""Seconds between hellos that a neighbour may announce."""

LOG_RATE = 20
LOG_BURST = 200
"""Lines a second, and at once. Beyond that lines are counted, not written."""
