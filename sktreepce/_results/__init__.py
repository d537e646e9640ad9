"""The objects that estimators and analyses return."""
