"""OPC UA: sessions, security and browsing."""
