"""Real Modbus and OPC UA servers in front of a soft plant."""

from simulators.servers.serving import Served, serve

__all__ = ["Served", "serve"]
