# Plain Monte Carlo on exact paths.
name: exact
sampler: exact  # exact (the direct method) or next_reaction
