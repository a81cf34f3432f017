"""Loads asyncio and uvloop without TLS, which a node never speaks.

Both would load `ssl` and OpenSSL, at a cost in start-up time and in memory for life. asyncio
supports a Python that has no `ssl`. uvloop does not, but only notes a few names from it for its
TLS transports. Neither can open a TLS connection afterwards, so only the `meshnode` program does
this, and never a program that embeds a node. A later `import ssl` gives the real module.
"""

import sys
from contextlib import suppress
from importlib import import_module
from types import ModuleType

NOTED_BY_UVLOOP = (
    *("SSLContext", "MemoryBIO", "create_default_context", "CertificateError"),
    *("SSLError", "SSLWantReadError", "SSLSyscallError", "SSLZeroReturnError"),
)
ERROR_CODES = {"SSL_ERROR_WANT_READ": 2, "SSL_ERROR_WANT_WRITE": 3, "SSL_ERROR_SYSCALL": 5}


class NoTls(Exception):
    """Stands for each class of `ssl`. Nothing is an instance of it, and nothing raises it."""


class Placeholder(ModuleType):
    def __init__(self) -> None:
        super().__init__("ssl")
        vars(self).update(dict.fromkeys(NOTED_BY_UVLOOP, NoTls), **ERROR_CODES)

    def __getattr__(self, name: str) -> object:
        """A release of uvloop that wants more gets the real thing, and merely starts slower."""
        self.withdraw()
        return getattr(import_module("ssl"), name)

    def withdraw(self) -> None:
        if sys.modules.get("ssl") is self:
            del sys.modules["ssl"]


def load_event_loops() -> None:
    if "ssl" in sys.modules:
        return
    sys.modules["ssl"] = None  # type: ignore[assignment]  # makes its import fail
    try:
        import_module("asyncio")
    finally:
        del sys.modules["ssl"]
    sys.modules["ssl"] = placeholder = Placeholder()
    try:
        with suppress(ImportError):
            import_module("uvloop")
    finally:
        placeholder.withdraw()
