"""Pictures of results. They need matplotlib, and neither a display nor MPI."""
