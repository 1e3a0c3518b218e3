"""Pseudo-outcomes, which stand in for censored or missing ones before any estimator runs."""
