"""From a table to a study: which columns are what, and which runs have failed."""
