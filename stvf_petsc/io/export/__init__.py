"""`stvf export`: stored frames in the formats of other programs, without MPI and PETSc."""
