import pytest

from cluster.topology import load_topology


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "net"  # no extension: the content decides
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_topology(str(path), **options)

    return load
