"""Simulated plants and PLCs, with arithmetic of their own so that a mistake cannot cancel itself."""
