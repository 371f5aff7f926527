"""The output folder of a run: its journal, and all that derives from it."""
