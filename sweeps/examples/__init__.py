"""The sweep files that come with odesweep."""
