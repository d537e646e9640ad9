"""See a fitted model through searches, pipelines and transformed targets."""
