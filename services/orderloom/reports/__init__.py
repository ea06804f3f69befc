"""Self-contained HTML reports, and the charts and wording that the console shares with them."""
