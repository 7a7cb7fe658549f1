"""Speed, memory and scale. ``make benchmark`` runs them all; see docs/performance.md."""
