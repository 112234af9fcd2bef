"""The meter node's control loop: forecast, scheduler and guard against its relays."""
