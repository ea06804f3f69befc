"""Searches the sequences of all machines on a line with a free job order and unlimited buffers."""
