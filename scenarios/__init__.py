"""The scenario schema, the tables that it points to, and the bundled scenarios."""
