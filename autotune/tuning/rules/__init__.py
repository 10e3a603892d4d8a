"""The classical tuning rules. Each is a function from a `Subject` and a controller type to a `Setting`."""
