"""The meter agent: takes readings from the node's store to the chain, without giving them away."""
