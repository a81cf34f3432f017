from tests.node.conftest import claims, folder, mesh

__all__ = ["claims", "folder", "mesh"]
