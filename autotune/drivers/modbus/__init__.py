"""Modbus TCP, and Modbus RTU on a serial line or over TCP."""
