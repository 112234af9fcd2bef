"""What touches the world: meters, files, HTTP and the command line."""
