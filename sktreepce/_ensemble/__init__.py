"""The sum of trees: three kinds of model, stacked."""
