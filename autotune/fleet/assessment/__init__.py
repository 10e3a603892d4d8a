"""Says from routine data, with no test, what a loop needs."""
