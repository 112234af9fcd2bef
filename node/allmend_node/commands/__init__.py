"""One module a command, found by its name.

A module's docstring is its help, and its `configure(parser)` adds the arguments and sets the default `run` to a
function that takes them and returns the exit code. Every command is imported for `--help`, so each imports what
is slow or optional inside that function.
"""
