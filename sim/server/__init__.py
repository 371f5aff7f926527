"""The simulator's side of the wire: the feed, the commands socket and the wall clock."""
