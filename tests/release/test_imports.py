from importlib import import_module

from tests.release.compare import lost_api
from tests.release.surface import describe
from tests.release.trees import NEW

AS_ATTRIBUTES = """
import sys
from functools import reduce
for name in sys.argv[1:]:
    top = __import__(name)
    assert reduce(getattr, name.split(".")[1:], top) is sys.modules[name], name
"""


def test_every_released_name_member_and_signature_is_at_its_import_path(surface):
    assert len(surface["modules"]) > 150
    assert "router" in surface["modules"]["meshnode.protocol"]["Node"]["members"]
    lost = []
    for path, names in surface["modules"].items():
        module = import_module(path)
        for name, was in names.items():
            if hasattr(module, name):
                lost += lost_api(was, describe(getattr(module, name)), f"{path}.{name}")
            else:
                lost.append(f"{path}.{name} is gone")
    assert not lost, "\n".join(lost)


def test_a_moved_module_is_an_attribute_of_its_old_package(surface, tmp_path):
    """In a new process, since any import of an old path sets the attribute."""
    script = tmp_path / "attributes.py"
    script.write_text(
        "import meshnode.protocol\n"
        "assert meshnode.protocol.wire.VERSION == 1\n"
        "import cluster.cli\n"
        "assert cluster.collector.collect and cluster.lab.faults.FailNode\n"
        "assert cluster.gather.address.parse_address and cluster.run.run_interruptibly\n"
        "assert not hasattr(meshnode.protocol, 'no_such_module')\n" + AS_ATTRIBUTES
    )
    NEW.run(script, *surface["modules"])
