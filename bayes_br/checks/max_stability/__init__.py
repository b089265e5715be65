"""The paper's test of max-stability."""
