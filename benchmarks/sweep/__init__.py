"""A seeded sweep of random distributions, designs, functions, sizes and estimators."""
