"""What no plan can beat: lower bounds from lead times and from bottlenecks."""
