"""The network, its readers, limits, power flow and optimal power flow."""
