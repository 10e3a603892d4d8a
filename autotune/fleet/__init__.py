"""Many loops: concurrency, schedules and assessment."""
