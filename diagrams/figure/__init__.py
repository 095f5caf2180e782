"""What all figures share: options, style, colours, legends and layout."""
