"""From a record to a model with its uncertainty. No sockets, files or clocks."""
