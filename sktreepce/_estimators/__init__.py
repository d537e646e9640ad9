"""The estimators: validation and scikit-learn's conventions."""
