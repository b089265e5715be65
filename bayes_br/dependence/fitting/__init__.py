"""Maximum pairwise likelihood: in two steps, or jointly with the margins."""
