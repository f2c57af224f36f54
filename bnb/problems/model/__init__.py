"""General models: MINLPs and binary quadratic programs."""
