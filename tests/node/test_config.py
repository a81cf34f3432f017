import re
from pathlib import Path

import pytest

from meshnode.commands import COMMANDS
from meshnode.config import OPTIONS, Config, load_config
from meshnode.errors import ConfigError
from meshnode.options import flag
from meshnode.values import HostPort, Peer, TypedInterface, TypedPeer

FILE = 'id = "köln"\nhello = 2\nlog-level = "debug"\npeer = ["[::1]:7000,cost=0.1", "b:7001"]\n'


@pytest.fixture
def file(tmp_path):
    def write(content, encoding="utf-8"):
        (tmp_path / "node.toml").write_text(content, encoding)
        return str(tmp_path / "node.toml")

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_file_environment_and_flags_agree(file, encoding):
    peers = ["[::1]:7000,cost=0.1", "b:7001"]
    flags = {"id": "köln", "hello": "2", "log_level": "debug", "peer": peers}
    environment = {f"MESHNODE_{key.upper()}": value for key, value in flags.items()}
    config = load_config({}, file(FILE.replace("\n", "\r\n"), encoding), {})
    assert config.peer == (Peer(HostPort("::1", 7000), 100_000), Peer(HostPort("b", 7001)))
    assert config == load_config(flags, None, {})
    assert config == load_config({}, None, environment | {"MESHNODE_PEER": " ".join(peers)})


def test_a_link_takes_a_type_by_flag_variable_and_file(file):
    flags = {"id": "a", "peer": ["b:1,type=tunnel,cost=2"], "interface": ["w,cost=3,type=Wireless"]}
    config = load_config(flags, None, {})
    assert config.peer == (TypedPeer(HostPort("b", 1), 2_000_000, "tunnel"),)
    assert config.interface == (TypedInterface("w", 3_000_000, "wireless"),)
    variables = {f"MESHNODE_{key.upper()}": value[0] for key, value in flags.items()}
    assert config == load_config({}, None, variables)
    content = "".join(f"{key} = {value!r}\n" for key, value in flags.items())
    assert config == load_config({}, file(content), {})


def test_a_link_without_a_type_is_still_a_pair():
    config = load_config({"id": "a", "peer": ["b:1"], "interface": ["w,cost=3"]}, None, {})
    assert dict(config.peer) == {HostPort("b", 1): 1_000_000}
    assert dict(config.interface) == {"w": 3_000_000}


def test_flags_win_over_the_environment_and_that_over_the_file(file):
    environment = {"MESHNODE_CONFIG": file(FILE), "MESHNODE_ID": "e", "MESHNODE_HELLO": "3"}
    config = load_config({"id": "f", "hello": None, "peer": []}, None, environment)
    assert (config.id, config.hello, config.log_level, len(config.peer)) == ("f", 3, "debug", 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "needs an id"),
        ('id = "a"\nhelo = 1', "node.toml, line 2: helo: no such setting"),
        ('id = "a"\nhello = nan', "line 2: hello: nan is not between"),
        ("id = a", "not valid TOML: .*line 1"),
        ("id = true", "expected text"),
        ('id = "a\\nb"', "cannot be printed"),
        (f'id = "{"x" * 129}"', "longer than 128"),
        ('peer = ["::1:7000"]', r"write an IPv6 address as \[::1\]"),
        ('peer = ["a:70000"]', "from 1 to 65535"),
        ('peer = ["a:1,weight=2"]', "unknown option"),
        ('peer = ["a:1,type=wifi"]', "line 1: peer: type 'wifi' is not one of wired, wireless"),
        ('interface = ["w,type"]', "type '' is not one of"),
        ('interface = ["w,type=wired,type=tunnel"]', "type is given twice"),
        ('peer = ["a:1,cost=-1"]', "greater than 0"),
        ('peer = ["a:1"]\npeers = ["b:1"]', "given twice"),
        ("[[peer]]\nhost = 1", "line 1: peer: expected text"),
        ("format = 2", "format 2 is not known"),
    ],
)
def test_errors_name_the_place_and_the_cause(file, content, message):
    with pytest.raises(ConfigError, match=message):
        load_config({}, file(content), {})


def test_errors_name_the_variable_and_the_file(tmp_path):
    with pytest.raises(ConfigError, match="MESHNODE_MODE: 'x' is not one of full, local"):
        load_config({"id": "a"}, None, {"MESHNODE_MODE": "x"})
    with pytest.raises(ConfigError, match=r"none\.toml: No such file"):
        load_config({}, str(tmp_path / "none.toml"), {})


def test_the_manual_lists_each_option_as_it_is_declared():
    page = (Path(__file__).parents[2] / "docs/meshnode.md").read_text()
    rows = re.findall(r"^\| `(--.*?)` \|(.*?)\|(.*)\|$", page, re.MULTILINE)
    documented = [
        (usage.replace("\\|", "|"), default.strip(" `"), "Repeatable" in meaning)
        for usage, default, meaning in rows
    ]
    assert documented == [
        (
            f"{flag(key)} {option.metavar}".strip(),
            "required" if key == "id" else "off" if option.is_switch else option.default,
            bool(option.most),
        )
        for key, option in COMMANDS["start"].options.items()
    ]


def test_the_default_in_the_help_is_the_one_in_force():
    for key, option in OPTIONS.items():
        if option.default and getattr(Config("a"), key) not in (None, ()):
            assert load_config({"id": "a", key: option.default}, None, {}) == Config("a")
    assert (OPTIONS["hello"].default, OPTIONS["route_table"].default) == ("1", "main")
