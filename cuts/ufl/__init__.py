"""Cut families for uncapacitated facility location, written as any plugin is."""
