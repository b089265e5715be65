"""The mathematics of dependence on Frechet margins: the densities of pairs, and whole fields."""
