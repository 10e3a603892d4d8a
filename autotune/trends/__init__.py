"""Reads users' exported trends into a record."""
