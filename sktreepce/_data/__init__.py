"""The sample of runs, its design and its folds."""
