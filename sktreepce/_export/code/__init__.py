"""A model as source code: described once, and written in two languages."""
