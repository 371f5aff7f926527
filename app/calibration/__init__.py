"""Bounds that are fitted to history: of the load, the weather, the model and the meters."""
