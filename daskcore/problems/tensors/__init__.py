"""Decompositions of moment tensors, and topic models."""
