"""Paths at a fixed load: from one dispatch to another, or to the cheapest."""
