"""What programs and the commands call: a run and a ground state, with their files."""
