"""What every result answers, and how it is saved."""
