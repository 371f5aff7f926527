"""Several runs side by side: what differs in their scenarios, and what came of it."""
