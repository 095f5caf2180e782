"""A sweep's results as Datasets and stores."""
