"""From a result to assignments, centers, split folders, the report and the plot."""
