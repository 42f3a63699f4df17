"""How it is discretised: pencils, transforms, kernels and the projected product."""
