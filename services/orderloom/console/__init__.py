"""The planner's console and the HTTP API. Both are clients of the services, and keep no state."""
