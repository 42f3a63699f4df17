"""What is solved: domain, equation, potentials and initial states. No MPI and no files."""
