"""From a model to gains. No sockets, files or clocks."""
