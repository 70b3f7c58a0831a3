"""The report: one HTML file that holds everything, and asks the network for nothing."""
