"""The `autotune` command: each file parses one command, calls the library and prints."""
