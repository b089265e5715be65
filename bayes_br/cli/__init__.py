"""The `bayes-br` command. Commands import the library as they run, so that help is instant."""
