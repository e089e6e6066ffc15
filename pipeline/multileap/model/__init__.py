"""The network, its expressions, and one reader per file format."""
