"""The loop list: its schema, its profiles and its errors."""
