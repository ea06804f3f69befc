"""`orderloom demo`: a factory or a line, played through the four services."""
