"""Text, TOML and CSV files, as people type and save them."""
