"""The vector code, which follows sixteen runs of steps at once."""
