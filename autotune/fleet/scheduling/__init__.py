"""Re-tuning with nobody watching: which loop, when, and whether its gains may be written."""
