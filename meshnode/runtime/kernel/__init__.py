"""Linux's side of a node: netlink, interfaces, and the routes that it installs or follows."""

from meshnode.runtime.kernel.routes import *  # noqa: F403  released under this package's name
