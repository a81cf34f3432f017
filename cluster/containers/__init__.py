"""Nodes in containers: the engine, the image and a node's command line."""
