"""The bounds: arrays in, arrays out."""
