"""What the scheduler leaves for people and their tools: events, the fleet page and metrics."""
