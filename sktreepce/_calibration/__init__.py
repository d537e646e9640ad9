"""The posterior of a simulator's inputs, given measurements of its outputs."""
