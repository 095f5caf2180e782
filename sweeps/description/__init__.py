"""What a sweep asks for: its tables, read and checked."""
