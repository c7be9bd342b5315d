"""Work that needs many fits or draws: bootstrap, selection, subgroups and simulation."""
