"""`meshcluster export` and `image`."""

import os
from collections.abc import Callable
from ipaddress import IPv4Network
from pathlib import Path
from typing import Annotated

import typer

from cluster.backends import Settings
from cluster.commands import options
from cluster.containers.engine import check_engine
from cluster.containers.image import build_image
from cluster.containers.node import ExportOptions
from cluster.errors import InputError
from cluster.export.compose import write_compose
from cluster.export.containerlab import write_containerlab
from cluster.export.swarm import write_swarm
from cluster.lab.run import default_timeout
from cluster.model.gateways import add_gateways
from cluster.report.terminal import say
from cluster.topology import Topology

FORMATS: dict[str, Callable[[Topology, Settings, ExportOptions], str]] = {
    "compose": write_compose,
    "swarm": write_swarm,
    "containerlab": write_containerlab,
}


def export(
    source: options.Source,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="By default, standard output."),
    ] = None,
    kind: Annotated[
        str, typer.Option("--format", "--to", metavar="|".join(FORMATS), help="What to write.")
    ] = "compose",
    image: options.Image = None,
    build: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Have the file build the image from this checkout."),
    ] = None,
    subnet: Annotated[
        str, typer.Option(metavar="PREFIX", help="Where the links' subnets are taken from.")
    ] = "198.19.0.0/16",
    timeout: options.Timeout = None,
    cost: options.Cost = None,
    input_format: options.InputFormat = None,
    seed: options.Seed = 0,
    hello: options.Hello = Settings.hello,
    loss: options.Loss = 0.0,
    mode: options.NodeMode = options.Mode.full,
    score: options.NodeScore = options.Score.volume,
    log_level: options.NodeLogLevel = options.LogLevel.info,
    flags: options.NodeFlags = None,
    auth: Annotated[
        bool, typer.Option("--auth", help="Authenticate every datagram. A stack always does.")
    ] = False,
    gateways: options.Gateways = None,
) -> None:
    """Write a compose file, a Swarm stack or a containerlab file that runs a topology."""
    if kind not in FORMATS:
        raise InputError(f"there is no format {kind!r}; choose from: {', '.join(FORMATS)}")
    try:
        pool = IPv4Network(subnet)
    except ValueError as error:
        raise InputError(f"--subnet: {error}; give an IPv4 prefix like 198.19.8.0/21") from None
    topology = options.read_topology(source, seed, cost, input_format)
    add_gateways(topology, gateways or (), mode.value)
    if output and output.exists() and os.path.exists(source) and output.samefile(source):
        raise InputError(f"{output} is the topology itself; give --output another file")
    context = None
    if build:
        if kind != "compose":
            raise InputError(f"--build is for compose; for {kind}, run `meshcluster image` first")
        if not (build / "docker/Dockerfile").is_file():
            raise InputError(f"--build: {build} has no docker/Dockerfile; name a meshnode checkout")
        context = os.path.relpath(build, output.parent) if output else str(build.absolute())
    extra = tuple(flags or ())
    auth = auth or kind == "swarm"
    settings = Settings(hello, mode.value, score.value, log_level.value, None, loss, extra, auth)
    timeout = timeout or default_timeout(topology, hello)
    text = FORMATS[kind](topology, settings, ExportOptions(timeout, pool, image, context))
    if output is None:
        typer.echo(text.encode(), nl=False)
    else:
        try:
            output.write_bytes(text.encode())
        except OSError as error:
            raise InputError(f"cannot write {output}: {error.strerror}") from None
        say(f"Wrote {output}.")
    if not (image or build):
        say("It runs the image `meshnode`, which `meshcluster image` builds.")
    if auth and kind != "compose":
        say("It needs a key beside it: meshnode keygen mesh.key")


def image(
    tag: Annotated[str, typer.Option(metavar="NAME", help="What to call it.")] = "meshnode",
    base: Annotated[
        str | None,
        typer.Option(
            metavar="IMAGE",
            envvar="MESHCLUSTER_BASE_IMAGE",
            help="A Debian with Python and pip. By default, the official Python image.",
        ),
    ] = None,
    wheels: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            envvar="MESHCLUSTER_WHEELS",
            help="Take the dependencies from these wheels, and use no package index.",
        ),
    ] = None,
) -> None:
    """Build a Docker image of this copy of meshnode."""
    check_engine()
    build_image(tag, base, wheels)
    print(tag)
