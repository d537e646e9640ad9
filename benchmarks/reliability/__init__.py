"""Failure probabilities from chosen runs, beside OpenTURNS' active learning."""
