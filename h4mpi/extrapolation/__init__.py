"""From orbits to shells: cuts, local, global and automatic fits, on one solver."""
