"""Error bars, rare events, and the uncertainty far from the runs."""
