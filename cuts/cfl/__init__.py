"""Cut families for capacitated facility location."""
