"""The experiments of the papers, on the real protocol core. See docs/papers.md."""
