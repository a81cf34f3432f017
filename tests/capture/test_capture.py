"""Captures of links, and the decoding of capture files."""

import io
import shutil
import struct
import subprocess
from ipaddress import IPv6Address
from pathlib import Path
from random import Random

import pytest

import cluster
from cluster.capture.datagrams import KINDS, RECORDS, describe_datagram
from cluster.capture.frames import frame_of
from cluster.capture.listing import Listing
from cluster.errors import InputError
from meshnode.prefixes import parse_prefix
from meshnode.protocol.session import records, wire
from meshnode.protocol.session.auth import Keys
from meshnode.protocol.summaries.summary import Summary, encode_summary
from tests.conftest import require
from tests.lab.helpers import cli, need_netns  # noqa: F401

HELLO = wire.encode(wire.HELLO, 255, 7, 1000, 3)
FRAME = frame_of(IPv6Address("fe80::1"), IPv6Address("fe80::2"), 7436, HELLO)
LINE = "0.000000 [fe80::1]:7436 > [fe80::2]:7436 HELLO tag=ff number=7 interval=1000ms loss=3%"
PREFIX = parse_prefix("10.1.0.0/24")
SAMPLES = {
    (0, "a b", 2, 2_500_000, 3.0): 'ROUTE "a b" seqno=2 distance=2.5 paths=3',
    (1, "a", 1.5, 0.25): "FLOW a load=1.5 dependency=0.25",
    (2, "a"): "NO_ROUTE a",
    (3, "a", 4): "REQUEST a seqno=4",
    (4, "a", 16, 2, encode_summary(Summary((PREFIX,), 1.0, None, None))): (
        "SUMMARY a boot=10 version=2 prefixes=10.1.0.0/24 traffic=1 scores=none"
    ),
    (5, "a"): "NO_SUMMARY a",
    (6, "a", None): "MEMBER a degree=none",
    (7, "", 5, "a", "b", (5, "a", "b"), None): (
        "VOTE score=5 choice=a critical_node=b best=5,a,b dissenter=none"
    ),
    (8, "a", 1, 2): "CRITICAL a seqno=1 hops=2",
    (9, "a"): "NOT_CRITICAL a",
    (10, "a", 1): "CRITICAL_REQUEST a seqno=1",
    (11, "a", 2.0, 3, "b"): "FOLLOWED a load=2 depth=3 marker=b",
    (12, "a"): "NOT_FOLLOWED a",
    (13, "0a000001", True): "ADDRESS 10.0.0.1 held=true",
    (14, "", 3, "wired", None, 0): "LINK features=3 type=wired channel=none number=0",
    (15, "a", 0, (PREFIX,)): "PREFIXES a page=0 prefixes=10.1.0.0/24",
    (16, "", 1_000_000, 2.0): "UPLINK distance=1 load=2",
    (18, "a", 7, -3): "LOST a question=7 answer=-3",
    (19, "a", 1, 2_000_000, 1.0, 7): "ANSWER a seqno=1 distance=2 paths=1 answer=7",
    (99, "a"): "UNKNOWN type=99 fields=1",
    (0, "a"): "INVALID: bad ROUTE record",
}


def decoded(data):
    return list(Listing().lines(io.BytesIO(data), "f"))


def pcap(frame=FRAME, link_type=1, order="<", magic=0xA1B2C3D4):
    head = struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, 65535, link_type)
    return head + struct.pack(f"{order}4I", 1, 2, len(frame), len(frame)) + frame


def pcapng(order):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        size = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + size + body + size

    def packet(ticks):
        return block(6, struct.pack(f"{order}5I", 0, 0, ticks, len(FRAME), len(FRAME)) + FRAME)

    section = block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))
    nanoseconds = block(1, struct.pack(f"{order}HHIHHB", 1, 0, 0, 9, 1, 9))
    return section + nanoseconds + packet(0) + packet(500_000_000)


def test_every_kind_and_record_type_has_its_words():
    assert set(KINDS) == set(range(wire.ALARM + 1))
    assert set(RECORDS) == set(records.VALID) <= {record[0] for record in SAMPLES}
    packed, header = list(map(wire.pack, SAMPLES)), (1, 2, 3, 0, 1, 0)
    assert describe_datagram(wire.encode_data(header, packed))[1:] == list(SAMPLES.values())
    _, note, *lines = describe_datagram(wire.encode_data(header, wire.deflated(packed * 2)))
    assert note.startswith(f"DEFLATED records={2 * len(SAMPLES)}")
    assert lines == 2 * list(SAMPLES.values())
    assert describe_datagram(wire.encode(wire.ALARM, 10, 2, 250, 0, "a", "b", 16)) == [
        "ALARM tag=a number=2 interval=250ms loss=0% silent=a witness=b hops=16"
    ]
    assert describe_datagram(wire.encode(wire.BEACON, 10, 2, 250, b"abc\x80\x05def\0\0")) == [
        "BEACON channel=a number=2 interval=250ms",
        "REPORT 616263 heard=50% of=10",
        "REPORT 646566 silent",
    ]


def test_a_mac_is_noticed_and_checked():
    keys, others = Keys([bytes(32)]), Keys([b"x" * 32])
    cases = [(keys.sign(HELLO), given) for given in (None, keys, others)] + [(HELLO, keys)]
    ends = [describe_datagram(*case)[0].split()[-1] for case in cases]
    assert ends == ["signed", "good-mac", "BAD-MAC", "UNSIGNED"]


def test_formats_and_link_types():
    ip = FRAME[14:]
    for file in (
        pcap(order=">", magic=0xA1B23C4D),
        pcap(FRAME[:12] + b"\x81\0\0\5" + FRAME[12:] + b"padding"),
        pcap(bytes(14) + FRAME[12:], 113),
        pcap(b"\x86\xdd" + bytes(18) + ip, 276),
        pcap(bytes(4) + ip, 0),
        pcap(ip, 101),
    ):
        assert decoded(file) == [LINE]
    for order in "<>":
        assert decoded(pcapng(order)) == [LINE, LINE.replace("0.0", "0.5")]
    assert "TRUNCATED" in decoded(pcap(FRAME[:-2]))[0]
    assert "INVALID" in decoded(pcap(FRAME[:-3] + b"\xc1\xc1\xc1"))[0]


def test_bad_files_get_clear_errors():
    for data, why in [
        (b"", "f is empty"),
        (b"a b\nb c\n", "no pcap"),
        (b"\x1f\x8b\x08\0", "zcat"),
        (pcap() + b"abc", "after 1 whole packet.*cut short"),
        (pcap() + b"\xff" * 16, "damaged"),
        (pcapng("<")[:-1] + b"\1", "lengths differ"),
        (pcap(link_type=127), "link type 127"),
    ]:
        with pytest.raises(InputError, match=why):
            decoded(data)
    rng, refused = Random(1), 0
    datagram = wire.encode_data((1, 2, 3, 0, 1, 0), list(map(wire.pack, SAMPLES)))
    files = [pcapng("<"), pcap(frame_of(IPv6Address(1), IPv6Address(2), 7436, datagram))]
    for _ in range(2000):
        data = bytearray(rng.choice(files))
        data[rng.randrange(len(data))] = rng.randrange(256)
        try:
            decoded(data)
        except InputError:
            refused += 1
    assert 0 < refused < 1000


async def test_scenario_captures_a_simulated_link_that_tcpdump_reads(tmp_path, monkeypatch):
    require(shutil.which("tcpdump"), "needs tcpdump")
    monkeypatch.chdir(tmp_path)
    Path("steps").write_text("scenario 1\ncapture 0 1 out.pcap\nrestart 1\n")
    async with cluster.launch("line:3", "sim", auth=True) as net:
        await net.play("steps")
        with pytest.raises(InputError, match="no capture"):
            async with net.capture(0, 1, "steps"):
                pass
    data = Path("out.pcap").read_bytes()
    text = "\n".join(decoded(data))
    assert "id=1" in text and "ROUTE 2" in text and "betweenness=1 " in text
    assert "::3]" not in text and "INVALID" not in text
    dump = subprocess.run(["tcpdump", "-nvvr-"], input=data, capture_output=True, check=True)
    assert dump.stdout.count(b"udp sum ok") == text.count(" signed") > 5


async def test_capture_on_loopback_holds_one_link_once(tmp_path):
    need_netns()
    async with (
        cluster.launch("line:3", hello=0.25) as net,
        net.capture(0, 1, tmp_path / "out.pcap"),
    ):
        await net.cost(1, 2, 2.5)
        await net.verify()
    lines = decoded((tmp_path / "out.pcap").read_bytes())
    heads = [line.split()[1:] for line in lines if line[0] != " " and "number=" in line]
    assert len({head[0] for head in heads}) == 2 and len(set(map(tuple, heads))) == len(heads)
    assert any("ROUTE 2" in line and "distance=2.5" in line for line in lines)


def test_commands_capture_data_too_and_decode_what_tcpdump_wrote(cli):  # noqa: F811
    need_netns()
    require(shutil.which("tcpdump"), "needs tcpdump")
    cli("up", "line:2", "--backend=netns", "--hello=0.25")
    with cli.start("capture", "0", "1", "out.pcap", "--seconds=60") as capture:
        assert "Capturing" in capture.stderr.readline()
        cli("ping", "0", "1", "-c1")
        cli("exec", "0", "sh", "-c", "tcpdump -i any -c2 -w- udp >any.pcap")
        capture.terminate()
        assert capture.wait(30) == 0
    assert "2 datagrams of meshnode" in cli("decode", "any.pcap").err
    assert "]:7436 > [fe80:" in cli("decode", "out.pcap").out
    data = Path("out.pcap").read_bytes()
    dump = subprocess.run(["tcpdump", "-nr-"], input=data, capture_output=True, check=True)
    assert b"echo request" in dump.stdout and b"echo reply" in dump.stdout
    assert "cannot read gone" in cli("decode", "gone", status=2).err
