"""Running each point until there is evidence of its fate. docs/settling.md has the method."""
