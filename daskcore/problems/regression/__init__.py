"""Quantile, ℓp and Chebyshev regression."""
