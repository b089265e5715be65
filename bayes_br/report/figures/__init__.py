"""The figures of `bayes_br.plot` as images that a page can carry, with their captions."""
