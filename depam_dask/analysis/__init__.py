"""From a cube to findings: statistics, plots, the report and exports."""
