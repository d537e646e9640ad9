"""Growing a sum of trees: its members, its staircase, and their blend."""
