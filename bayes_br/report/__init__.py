"""Findings in words, and the HTML report."""
