"""What is fitted: families, formulas, margins and pairs."""
