"""The folded space: values on the grid that scatter slow waves as the true potential does.

`landscape` sorts a potential's parts. Smooth ones are sampled, and low rough ones are folded in
Fourier space (`fourier`). Tall, thin and moving walls (`walls`) become a fitted function of the
signed distance to them (`profile`). docs/folding.md explains both.

In the modules that fit profiles, lengths are in cells h, energies in κ/h² and times in h²/κ.
"""
