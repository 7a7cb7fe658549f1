"""The run, and the local and batch clusters that carry it."""
