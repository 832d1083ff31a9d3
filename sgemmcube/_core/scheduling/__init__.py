"""From checked options and a shape to a run of the driver: plan, route, schedule and threads."""
