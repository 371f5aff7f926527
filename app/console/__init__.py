"""The control-room page. It is a wire client of the simulator, like any script."""
