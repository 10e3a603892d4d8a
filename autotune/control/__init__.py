"""Records, models, PID laws, margins and responses. No sockets, files or clocks."""
