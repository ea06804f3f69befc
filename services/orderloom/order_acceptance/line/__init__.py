"""The order book's planner for a line: days, materials and the timing of lots."""
