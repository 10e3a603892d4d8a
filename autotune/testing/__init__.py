"""Simulated PLCs for your own tests."""
