"""Models with on/off variables: continuous ones that rest at one value unless switched on."""
