"""What the margins and the dependence share: Newton's method, priors, saving and display."""
