"""The public side of every model, and the plumbing that their searches share."""
