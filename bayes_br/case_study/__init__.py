"""The paper's whole analysis, resumable."""
