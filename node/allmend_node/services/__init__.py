"""The programs that keep running: a role, joined to its HTTP server and its pages."""
