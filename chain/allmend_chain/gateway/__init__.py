"""The REST gateway. Its routes run on the event loop that also serves the engine, so they need no locks."""
