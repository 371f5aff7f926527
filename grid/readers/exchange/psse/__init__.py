"""PSS/E cases: .raw in versions 30 to 35, and .rawx."""
