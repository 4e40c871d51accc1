"""The pipeline of the Hetero-EUCLID paper."""
