"""The public facade: typed and documented, with no numerics."""
