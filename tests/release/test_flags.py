"""Every released flag, and each setting by all the ways in which a node can be given it."""

import json
import os
import re
import sys

import pytest

from meshnode.__main__ import main, start_flags
from meshnode.cli import app
from meshnode.config import load_config
from tests.release.compare import lost_fields, lost_flags
from tests.release.surface import commands
from tests.release.trees import NEW

SAMPLES = {
    "id": "church",
    "listen": "[::]:7000",
    "peer": ["127.0.0.1:7001", "[::1]:7002,cost=2.5"],
    "interface": ["eth0", "wlan0,cost=2"],
    "announce": ["fd00::1/128", "192.0.2.0/24"],
    "install-routes": True,
    "route-table": "100",
    "accept": ["fd00::/8"],
    "accept-default": True,
    "follow-kernel": True,
    "babeld-socket": "babeld.sock",
    "babeld-config": "babeld.conf",
    "http": "9436",
    "key-file": "mesh.key",
    "hello": "0.5",
    "timers": "centrality",
    "control": "node.sock",
    "mode": "local",
    "score": "size",
    "traffic": "2.5",
    "log-level": "debug",
    "exit-on-eof": True,
    "loss": "0.25",
}
"""A value other than the default for each setting. No node is started with them."""


def plain(value):
    if hasattr(value, "_asdict"):
        return {name: plain(field) for name, field in value._asdict().items()}
    return list(map(plain, value)) if isinstance(value, tuple) else value


def assert_same(old, new):
    assert not list(lost_fields(plain(old), plain(new), values=True))


def test_every_released_command_takes_its_flags_and_arguments(surface):
    released = surface["commands"]
    assert {"--json", "-o", "-h"} <= released["meshcluster run"]["flags"].keys()
    assert released["meshcluster run"]["flags"]["--mode"]["choices"] == ["full", "local"]
    lost = list(lost_flags(released, commands()))
    assert not lost, "\n".join(lost)


def test_the_samples_are_all_the_released_flags_of_start(surface):
    flags = surface["commands"]["meshnode start"]["flags"]
    assert {f"--{name}" for name in (*SAMPLES, "config", "help")} == flags.keys()


@pytest.mark.parametrize("name", SAMPLES)
def test_a_setting_means_what_it_did(name, cores, tmp_path, monkeypatch):
    for variable in [key for key in os.environ if key.startswith("MESHNODE_")]:
        monkeypatch.delenv(variable)
    given = {"id": "a", name: SAMPLES[name]}
    words, environment = ["start"], {}
    for key, value in given.items():
        items = value if isinstance(value, list) else [value]
        words += [f"--{key}" if item is True else f"--{key}={item}" for item in items]
        environment[f"MESHNODE_{key.upper().replace('-', '_')}"] = " ".join(map(str, items)).lower()
    file = tmp_path / "node.toml"
    file.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in given.items()))
    was = cores.module("config").load_config(cores.module("__main__").start_flags(words))

    assert_same(was, load_config(start_flags(words)))
    assert_same(was, load_config({}, None, environment))
    assert_same(was, load_config({}, start_flags(["start", "--config", str(file)])["config"]))

    started = []
    monkeypatch.setattr("meshnode.runtime.process.start", started.append)
    monkeypatch.setattr("gc.disable", lambda: None)
    monkeypatch.setattr(sys, "argv", ["meshnode", *words])
    main()
    app(words, standalone_mode=False)
    assert len(started) == 2
    for flags in started:
        assert_same(was, load_config({k: v for k, v in flags.items() if k != "config"}))


def test_the_meshnode_program_knows_every_released_flag(surface):
    """It reads its arguments itself, so what its typer app takes does not show that."""
    for command, was in surface["commands"].items():
        program, *words = command.split()
        if program == "meshnode":
            known = re.findall(r"--[\w-]+", NEW.run(program, *words, "--help"))
            assert was["flags"].keys() - {"--help"} <= set(known), command


def test_the_released_config_file_opens(cores, released):
    file = str(released / "deploy/meshnode.toml")
    assert_same(cores.module("config").load_config({}, file, {}), load_config({}, file, {}))
