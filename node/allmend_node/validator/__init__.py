"""A validator: the engine, the application and the gateway, run as one."""
