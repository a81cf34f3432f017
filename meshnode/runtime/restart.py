"""`meshnode restart`, as the running node does it: try the installed code, then become it.

The daemon imports this at its start, since after an upgrade the file would be the new code's.
"""

import asyncio
from asyncio.subprocess import DEVNULL, PIPE
from contextlib import suppress

from meshnode.client import TRIAL_SECONDS
from meshnode.errors import ConfigError, NodeError
from meshnode.protocol import handover  # noqa: F401  (`Node.pause` loads it on use)
from meshnode.runtime.daemon import Daemon
from meshnode.runtime.driver import log
from meshnode.runtime.handover import Handover, Places, command_line, places, state_file


async def try_installed_code(daemon: Daemon) -> Places:
    """Return the places that it will hold, or raise NodeError with why it would not start."""
    import json

    environment = Handover(places(daemon.config), trial=True).environment()
    try:
        trial = await asyncio.create_subprocess_exec(
            *command_line(), env=environment, stdin=DEVNULL, stdout=PIPE, stderr=PIPE
        )
    except OSError as error:
        raise NodeError(f"cannot run {command_line()[0]}: {error.strerror}") from None
    try:
        async with asyncio.timeout(TRIAL_SECONDS):
            output, errors = await trial.communicate()
    except TimeoutError:
        raise NodeError(f"the installed code did not start in {TRIAL_SECONDS:g} s") from None
    finally:
        if trial.returncode is None:
            with suppress(ProcessLookupError):
                trial.kill()
    if trial.returncode:
        lines = errors.decode(errors="replace").strip().splitlines()
        why = lines[-1].removeprefix("meshnode: ") if lines else f"exit status {trial.returncode}"
        if trial.returncode == ConfigError.exit_status:
            raise ConfigError(f"the installed code refuses the settings: {why}")
        raise NodeError(f"the installed code does not start: {why}")
    try:
        return dict(json.loads(output.splitlines()[-1]))
    except (ValueError, TypeError, IndexError):
        raise NodeError("the installed code cannot take over from a running node") from None


async def become_installed_code(daemon: Daemon, coming: Places, asker: int) -> None:
    """Give up what the new code will not hold, and execute it. The kernel forwards meanwhile."""
    moving = {key for key, place in places(daemon.config).items() if coming.get(key) != place}
    log.info("restarting")
    babeld = None
    if daemon.babeld and "babeld" in moving:
        await daemon.babeld.restore()
    elif daemon.babeld:  # babeld would drop its routes to take back its own interval
        babeld = daemon.babeld.pause()
    if daemon.installer and "routes" in moving:
        daemon.installer.close()
    if "control" in moving:
        daemon.control.unlink()
    state = None
    if moving & {"node", "udp"}:
        daemon.driver.say_goodbye()
    else:
        state = state_file(daemon.driver.pause())
    sockets = {name: fd for name, fd in daemon.descriptors().items() if name not in moving}
    Handover(places(daemon.config), False, sockets, state, asker, babeld).execute()
