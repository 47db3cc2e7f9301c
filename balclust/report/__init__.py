"""What a run tells about itself: the JSON report and the plot."""
