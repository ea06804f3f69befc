"""A factory's or a line's plan, read in the one form that the pages show."""
