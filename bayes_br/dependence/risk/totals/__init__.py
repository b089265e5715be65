"""The distribution of any number made from a field, such as a loss, over a season or a year."""
