"""Reading a result: its fields, slices and labels."""
