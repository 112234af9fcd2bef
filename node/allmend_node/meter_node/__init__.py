"""The node that runs for years beside a meter. Start at `node.Node`."""
