"""Sources that take their readings from a reader which the home has already."""
