"""Tests of the plant: samples in, outputs out. No sockets, files or clocks."""
