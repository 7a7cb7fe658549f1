"""The run: its plan, its tasks, and the workers that carry them."""
