"""The actions of `allmend admin`, and the flags that the operating commands share.

An action's docstring is its help. Each imports its work when it runs, so that `--help` stays quick.
"""
