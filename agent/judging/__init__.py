"""Puts a state before the proof, and tells what it found. No search may be imported here."""
