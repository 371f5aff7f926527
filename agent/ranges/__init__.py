"""How far setpoints, the load and the weather can go from a state, with a proof."""
