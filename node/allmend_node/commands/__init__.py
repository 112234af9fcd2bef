"""One module a command, found by its name.

A module's docstring is its help, and its `configure(parser)` adds the arguments and sets the default `run` to a
function that takes them and returns the exit code. A command is imported for its own `--help`, so it imports what
is slow or optional inside that function.
"""
