"""What users call. Each problem reads as summarize, solve, verify."""
