"""What each heuristic of the fits is worth."""
