"""A seeded sweep over random laws, designs, functions, sizes and estimators."""
