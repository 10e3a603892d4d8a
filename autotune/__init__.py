"""A PID autotuner for PLC loops."""
