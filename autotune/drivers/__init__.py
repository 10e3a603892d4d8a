"""Reading and writing tags over Modbus and OPC UA. Knows nothing of PID."""
