"""Models and fits as versioned plain data, and the files that hold them."""
