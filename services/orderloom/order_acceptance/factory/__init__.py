"""The order book's planner for a factory: its events, its one plan in force, and its inquiries."""
