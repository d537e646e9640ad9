"""Workers, and the settings of the user's process."""
