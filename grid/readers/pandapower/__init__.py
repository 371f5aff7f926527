"""Reads pandapower nets. Only `internals` touches pandapower's private parts."""
