"""From files to maxima."""
