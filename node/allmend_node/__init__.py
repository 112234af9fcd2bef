"""What touches the world: meters, files, HTTP and the command line."""

from allmend_node import _moved as _moved
