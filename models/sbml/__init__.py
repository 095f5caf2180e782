"""Reading SBML files into the tables of a model."""
