"""Counts and intervals. Nothing here simulates or stores."""
