"""Each plot is a lazy summary of the cube and a function that draws it once computed."""
