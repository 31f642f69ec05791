"""Solving one model at many values of its constants."""
