"""A meter for tests and trials: it speaks every protocol that the node reads."""
