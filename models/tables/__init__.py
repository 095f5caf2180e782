"""The tables of a model, each read and checked."""
