"""Reading and writing tags over Modbus and OPC UA. Knows nothing of PID."""

import logging

# With no handler at all, Python prints the libraries' tracebacks for faults that the drivers report in a sentence.
for _library in ("asyncua", "pymodbus"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
