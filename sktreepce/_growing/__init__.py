"""Finding the boxes: thresholds, split scoring and the growers."""
