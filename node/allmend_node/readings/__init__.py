"""Reads the files in which utilities deliver readings. Start at `reader.read_files`."""
