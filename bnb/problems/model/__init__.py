"""General models: convex MINLPs and binary quadratic programs."""
