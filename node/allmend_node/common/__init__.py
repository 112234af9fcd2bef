"""What every part of the node shares: settings and key files, locks, folders, time zones, child processes."""
