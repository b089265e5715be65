"""The two-step fit, the bootstrap, model selection and the max-stability test."""
